import { cloudflare } from "@cloudflare/vite-plugin";
import react from "@vitejs/plugin-react";
import { defineConfig } from "vite";

const persistState = { path: process.env.GAME_STORAGE ?? ".wrangler/state" };

export default defineConfig({
  plugins: [react(), cloudflare({ persistState, inspectorPort: false })],
});
