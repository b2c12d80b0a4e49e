/** Graders and shared machines cap a process's address space with `ulimit -v`, and V8 reserves far more than it uses. */
import { readFileSync } from "node:fs";
import { BadInput } from "../../base/bad-input.js";

/** Without this, V8 surrounds each WebAssembly memory with 10 GB of guard pages. Node takes it only as it starts. */
export const NO_GUARD_PAGES = "--disable-wasm-trap-handler";
const GIGABYTE = 1024 ** 3;
/** Below this, V8 may find no room for a thread, and that ends the process on the spot. */
const LEAST_CAP = 3.5 * GIGABYTE;
const ALLOCATION_FAILED = /could not allocate memory|Cannot allocate Wasm memory|allocation failed|out of memory$/;

/** In bytes. Only Linux enforces one. */
export function addressSpaceCap(): number | undefined {
  try {
    const soft = /^Max address space +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1];
    return soft === undefined ? undefined : Number(soft);
  } catch {
    return undefined;
  }
}

const hasGuardPages = (): boolean => ![...process.execArgv, process.env.NODE_OPTIONS].join().includes(NO_GUARD_PAGES);

/** What a Node that is started from this process needs in order to run a machine. */
export function flagsForCap(): string[] {
  return addressSpaceCap() !== undefined && process.allowedNodeEnvironmentFlags.has(NO_GUARD_PAGES)
    ? [NO_GUARD_PAGES]
    : [];
}

function refusal(cap: number): BadInput {
  const enough = cap < 4 * GIGABYTE ? "Raise it to 4 GB or more" : "Raise it";
  const flag = hasGuardPages() ? `, and start Node, 20.15 or later, with ${NO_GUARD_PAGES}` : "";
  const advice = flag && cap >= 4 * GIGABYTE ? `Start Node, 20.15 or later, with ${NO_GUARD_PAGES}` : enough + flag;
  return new BadInput(
    `\`ulimit -v\` caps the address space at ${Number((cap / GIGABYTE).toFixed(1))} GB, which is too little. ${advice}.`,
  );
}

/** To be called before a machine, a thread or a process is started. */
export function requireAddressSpace(): void {
  const cap = addressSpaceCap();
  if (cap !== undefined && cap < LEAST_CAP) throw refusal(cap);
}

/** What to tell the user instead, if the cap is why `error` was thrown. */
export function blameCap(error: unknown): BadInput | undefined {
  const cap = error instanceof Error && ALLOCATION_FAILED.test(error.message) ? addressSpaceCap() : undefined;
  return cap === undefined ? undefined : refusal(cap);
}
