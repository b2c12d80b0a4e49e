import { setFlagsFromString } from "node:v8";

/** The V8 of Node 24. A later one may lack these flags, and would say so on standard error. */
const LAST_KNOWN_V8 = 13;
/** Roughly the bytes of code that a function runs before it is optimised. V8's own figure suits code that is cheaper to compile. */
const TIERING_BUDGET = 50_000_000;

/** Tunes V8 for translated code. Branch hints keep its slow paths from costing the fast ones their registers. */
export function tuneV8(): void {
  if (Number.parseInt(process.versions.v8, 10) > LAST_KNOWN_V8) return;
  setFlagsFromString("--experimental-wasm-branch-hinting");
  setFlagsFromString(`--wasm-tiering-budget=${TIERING_BUDGET}`);
}
