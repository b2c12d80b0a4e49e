export { serve } from "./connection.js";
export { dialectOf } from "./dialects/index.js";
export { Listener } from "./listener.js";
export { monitorOf } from "./monitor.js";
export { type Monitor, Stub } from "./stub.js";
export { SymbolFolder } from "./symbol-folder.js";
