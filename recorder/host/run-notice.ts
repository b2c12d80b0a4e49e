import { channel } from "node:diagnostics_channel";

/**
 * Told whenever a machine is about to run, once the code and the threads that it needs are loaded. What to do about that
 * is for whoever owns the process.
 */
export const RUN_NOTICE = channel("faultline:run");
