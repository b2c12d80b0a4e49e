import { setFlagsFromString } from "node:v8";

const V8_OF_NODE_20 = 11;
/** A later V8 may lack these flags, and would say so on standard error. */
const V8_OF_NODE_24 = 13;

/**
 * Tunes V8 for an emulator. Its optimising compilers cost a short run more than they save, so they are made to wait
 * longer. Branch hints keep the slow paths of translated code from costing the fast ones their registers.
 *
 * Once a flag has changed, Node compiles its own modules from source instead of from its cache. So call this late.
 */
export function tuneV8(): void {
  const version = Number.parseInt(process.versions.v8, 10);
  if (version > V8_OF_NODE_24) return;
  setFlagsFromString("--experimental-wasm-branch-hinting");
  setFlagsFromString("--wasm-tiering-budget=150000000");
  if (version === V8_OF_NODE_20) setFlagsFromString("--interrupt-budget=600000");
}
