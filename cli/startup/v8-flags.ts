import { setFlagsFromString } from "node:v8";
import { RUN_NOTICE } from "../../recorder/host/run-notice.js";

const V8_OF_NODE_20 = 11;
/** A later V8 may lack these flags, and would say so on standard error. */
const V8_OF_NODE_24 = 13;

/**
 * `script` and `wasm` are the bytes of code that a function runs before V8 thinks of optimising it. `growth` is that of
 * the young generation, whose fresh memory costs a short run more than the collections that it saves. `helpers` lets V8's
 * own threads optimise JavaScript and collect garbage: on two cores they take turns from the emulator and the writer.
 */
const TUNINGS = {
  shortRun: { script: 4_000_000, wasm: 600_000_000, growth: 1, helpers: false },
  longRun: { script: 132 * 1024, wasm: 150_000_000, growth: 2, helpers: true },
  replay: { script: 400_000, wasm: 30_000_000, growth: 2, helpers: true },
};
/** For each task, the tuning at first, and that once it turns out not to be short. */
const STAGES = {
  record: [TUNINGS.shortRun, TUNINGS.longRun],
  explain: [{ ...TUNINGS.replay, growth: 1 }, TUNINGS.replay],
  replay: [TUNINGS.replay],
};
const SHORT_RUN_MS = 1000;
/** By command or program. All others replay. */
const TASKS = new Map<string, keyof typeof STAGES>([
  ["record", "record"],
  ["demo", "record"],
  ["test-runner", "record"],
  ["faultline-qemu", "record"],
  ["hunt-runner", "record"],
  ["explain", "explain"],
]);
let isTuned = false;

function apply({ script, wasm, growth, helpers }: typeof TUNINGS.replay, version: number): void {
  setFlagsFromString(`--wasm-tiering-budget=${wasm}`);
  if (version !== V8_OF_NODE_20) return;
  setFlagsFromString(`--interrupt-budget=${script}`);
  setFlagsFromString(`--semi-space-growth-factor=${growth}`);
  for (const flag of ["turbofan", "parallel-scavenge"]) setFlagsFromString(`--${helpers ? "" : "no-"}${flag}`);
}

/**
 * Tunes V8 for an emulator, once. Its optimising compilers cost a short run more than they save, so they are made to wait
 * longer. Branch hints keep the slow paths of translated code from costing the fast ones their registers.
 */
function tuneV8(task: keyof typeof STAGES): void {
  const version = Number.parseInt(process.versions.v8, 10);
  if (isTuned || version > V8_OF_NODE_24) return;
  isTuned = true;
  setFlagsFromString("--experimental-wasm-branch-hinting");
  const [first, later] = STAGES[task];
  apply(first, version);
  if (later) setTimeout(apply, SHORT_RUN_MS, later, version).unref();
}

export function taskOf(command: string): keyof typeof STAGES {
  return TASKS.get(command) ?? "replay";
}

/** Once a flag has changed, V8 refuses saved bytecode, Node's own included. So this waits until a machine is to run. */
export function tuneV8Before(task: keyof typeof STAGES): void {
  RUN_NOTICE.subscribe(() => tuneV8(task));
}
