import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { App } from "./app";
import "./style.css";

// The first click of two changes the page, so the second would hit something else: Raise, after Deal.
addEventListener("click", (event) => event.detail > 1 && ignore(event), { capture: true });
addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && ignore(event));

function ignore(event: Event): void {
  event.preventDefault();
  event.stopPropagation();
}

createRoot(document.getElementById("root") as HTMLElement).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
