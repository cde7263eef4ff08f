export type { HttpAccess, HttpOptions } from "./options.js";
export { addHttpRoutes } from "./routes.js";
