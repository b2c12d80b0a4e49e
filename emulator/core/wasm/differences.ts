/** Delta coding, in WebAssembly for the reason that memory/sweeps.ts gives. */
import type { Code } from "./assembler.js";
import { add, countUp, give, instantiateByName, load, routine, set, store, subtract } from "./routine.js";

/** Longer arrays go through it in parts. */
const SCRATCH_WORDS = 16384;

/** Both work on one lane of the scratch memory. They take the value before its first word, and give its last. */
function encode(): Code {
  return routine(4, (from, to, stride, before, at, word) => [
    countUp(at, from, to, stride, set(word, load(0, at)), store(0, at, subtract(word, before)), set(before, word)),
    give(before),
  ]);
}

function decode(): Code {
  return routine(4, (from, to, stride, before, at) => [
    countUp(at, from, to, stride, set(before, add(before, load(0, at))), store(0, at, before)),
    give(before),
  ]);
}

function createCoder() {
  const memory = new WebAssembly.Memory({ initial: 1, maximum: 1 });
  return { scratch: new Int32Array(memory.buffer), ...instantiateByName({ encode, decode }, memory) };
}

let coder: ReturnType<typeof createCoder> | undefined;

function recode(words: Int32Array, stride: 1 | 2, direction: "encode" | "decode"): Int32Array {
  const before = [0, 0];
  for (let start = 0; start < words.length; start += SCRATCH_WORDS) {
    coder ??= createCoder();
    const part = words.subarray(start, start + SCRATCH_WORDS);
    coder.scratch.set(part);
    for (let lane = 0; lane < stride; lane++)
      before[lane] = coder[direction](lane * 4, part.byteLength, stride * 4, before[lane]);
    part.set(coder.scratch.subarray(0, part.length));
  }
  return words;
}

/** Turns each word, in place, into its difference from the one `stride` before it. */
export function toDifferences(words: Int32Array, stride: 1 | 2 = 1): Int32Array {
  return recode(words, stride, "encode");
}

export function fromDifferences(words: Int32Array, stride: 1 | 2 = 1): Int32Array {
  return recode(words, stride, "decode");
}
