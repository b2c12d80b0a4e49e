import { setFlagsFromString } from "node:v8";

/** The V8 of Node 24 is the last in which branch hints need asking for. */
const LAST_V8_WITH_FLAG = 13;

/** Lets V8 read the translator's branch hints, which keep slow paths from costing fast ones their registers. */
export function enableBranchHints(): void {
  if (Number.parseInt(process.versions.v8, 10) <= LAST_V8_WITH_FLAG)
    setFlagsFromString("--experimental-wasm-branch-hinting");
}
