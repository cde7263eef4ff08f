export type { AdminDirectory } from "./directory.js";
export { exportObject } from "./export.js";
export { type ImportOptions, importObject } from "./import.js";
export { ADMIN_LIMITS } from "./limits.js";
export { enableAdmin } from "./object/admin.js";
export type { AdminStub } from "./remote.js";
export { type AdminAccess, type RouteAdminOptions, routeAdmin } from "./route.js";
