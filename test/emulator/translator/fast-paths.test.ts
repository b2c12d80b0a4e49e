/** The edges of the paths that translated code takes around the interpreter, which random programs seldom reach. */
import { describe, expect, it } from "vitest";
import { assemble } from "../cpu/assembler.js";
import { ALL_REGIONS, ALL_THREADED, dwords, ENTRY, imageOf, machineFor } from "../cpu/guest.js";
import { expectSameHistory, expectSameList, history, INTERPRETER, logWrites, recorderOf } from "./history.js";

const PAGE = 0x1000;
const PLACES = {
  DIRECTORY: 0x110000,
  TABLE: 0x111000,
  DATA: 0x120000,
  STACK: 0x131000,
  WATCHED: 0x140000,
  FRESH: 0x200000,
};
const { DIRECTORY, TABLE, DATA } = PLACES;
const ROUNDS = 200;
const entryOf = (address) => `dword [${TABLE + (address / PAGE) * 4}]`;
const fill = (address, value, count = 1024) => `mov edi, ${address}; mov ecx, ${count}; mov eax, ${value}; rep stosd`;
const LARGE_PAGES = "mov eax, 0x10; mov cr4, eax";
const FLUSH = "mov eax, cr3; mov cr3, eax";

/** Each runs in a loop, with the round's number in EBX. */
const CASES = {
  "a fill that makes its own stack a logged page": `${fill("STACK", -1)}; push ebx; pop eax; mov ebp, clear; call ebp`,
  "a copy onto its own tail": "mov [DATA], ebx; mov esi, DATA; mov edi, DATA+1; mov ecx, 9; rep movsb",
  "a copy onto its own head": "mov [DATA+9], ebx; mov esi, DATA+1; mov edi, DATA; mov ecx, 12; rep movsb",
  "a copy from and to lazy pages": `mov edx, ebx; shl edx, 13; add edx, FRESH; ${fill("edx", 0x05050505)}
    mov esi, edx; mov edi, DATA; mov ecx, 4; rep movsd; mov esi, DATA; lea edi, [edx+0x1000]; mov ecx, 9; rep movsd`,
  "a copy into a page that was last written before a snapshot":
    "mov [DATA], ebx; mov esi, DATA; lea edi, [ebx*4+DATA+0x1000]; mov ecx, 1; rep movsd",
  "fills of a lazy page, on both sides of a snapshot": `imul edx, ebx, 0x01010101; ${fill("FRESH", "edx")}`,
  "fills of a page in use": `mov esi, [DATA+8]; imul edx, ebx, 0x01010101; ${fill("DATA", "edx")}`,
  "fills with a word of different bytes": `${fill("DATA", "ebx")}; ${fill("DATA+0x1000", "ebx", 3)}`,
  "a fill that crosses pages, and one of nothing": `${fill("DATA+0xff8", -1, 4)}; ${fill(0x800000, -1, 0)}`,
  "a partial fill of a logged page": `${fill("DATA", 0)}; ${fill("DATA+16", -1, 2)}`,
  "a fill over a watched word": `${fill("WATCHED", -1)}`,
  "a partial fill over a watched word": `mov [WATCHED+8], ebx; ${fill("WATCHED", -1)}; ${fill("WATCHED", -1, 8)}`,
  "a fill over code": `mov dword [DATA+0xffc], 0xc3909090; call ${DATA + 0xffc}
    ${fill("DATA", 0x46464646)}; mov byte [DATA+0xfff], 0xc3; call ${DATA + 0xffc}`,
  "a store that replaces a stale entry": `mov ${entryOf(DATA)}, DATA+3; ${FLUSH}; add esi, [DATA]
    mov ${entryOf(DATA)}, DATA+0x1003; mov [DATA], ebx; add esi, [DATA]`,
  "accessed and dirty bits in a table that only the CPU writes": `mov edx, ebx; shl edx, 12; mov eax, [edx+DATA]
    mov [edx+FRESH+4], ebx`,
  "the accessed bit of an entry that was just stored": `mov ${entryOf(DATA)}, DATA+3; mov eax, [DATA]; ${FLUSH}`,
  "stores to a read-only page without CR0.WP": `mov ${entryOf(DATA)}, DATA+1; ${FLUSH}; mov [DATA], ebx`,
  "the first word of a lazy page, and then the rest": `mov edx, ebx; shl edx, 12; add edx, FRESH
    ${fill("edx", 0x07070707)}; mov [edx], ebx; add esi, [edx]; add esi, [edx+4]; add esi, [edx]`,
  "reads and stores through a large page": `${LARGE_PAGES}; mov dword [DIRECTORY+4], 0x4000a3; ${FLUSH}
    mov edx, ebx; shl edx, 12; add esi, [edx+0x400004]; mov [edx+0x500004], ebx; mov [edx+0x600004], ebx`,
  "invlpg of one part of a large page": `${LARGE_PAGES}; mov dword [DIRECTORY+4], 0xe3; ${FLUSH}
    add esi, [DATA+0x400008]; mov dword [DIRECTORY+4], 0x4000e3; invlpg [0x400000]; add esi, [DATA+0x400008]`,
  "the bit of a large page without CR4.PSE": `mov dword [DIRECTORY+4], TABLE+0xa3; ${FLUSH}; add esi, [DATA+0x400008]`,
  "a stack frame that straddles two pages": "mov esp, STACK+8; call frame; mov esp, STACK+0x800; call frame",
};

function imageFor(body) {
  const { bytes } = assemble(
    `mov eax, DIRECTORY; mov cr3, eax; mov eax, 0x80000011; mov cr0, eax; mov esp, STACK+0x800; mov ebx, 1; cld
     again: ${body}; inc ebx; cmp ebx, ${ROUNDS}; jne again; cli; hlt
     clear: pop ebp; ${fill("STACK", 0)}; push ebx; pop eax; jmp ebp
     frame: push ebp; mov ebp, esp; push ebx; push ebx; add esi, [ebp-8]; leave; ret`,
    ENTRY,
    PLACES,
  );
  return imageOf([
    [ENTRY, bytes],
    [DIRECTORY, dwords([TABLE + 3])],
    [TABLE, dwords(Array.from({ length: 1024 }, (_, page) => page * PAGE + 3))],
    [DATA, dwords(Array.from({ length: 3 * 1024 }, (_, index) => index * 7))],
  ]);
}

describe("translated code agrees with the interpreter on", () => {
  it.each(Object.keys(CASES))("%s", (name) => {
    const image = imageFor(CASES[name]);
    const reference = machineFor(image, INTERPRETER);
    expect(reference.run(100_000)).toBe("asleep");
    expect(reference.inspect().registers().ebx).toBe(ROUNDS);
    const marks = [0.45, 0.75, 1].map((share) => Math.floor(reference.step * share));
    const [slow, ...others] = [INTERPRETER, ALL_THREADED, ALL_REGIONS, { hotThreshold: 8 }].map((options) => {
      const machine = machineFor(image, options);
      const writes = logWrites(machine, [TABLE]);
      const hit = recorderOf(machine, writes);
      machine.watches.add({ space: "physical", on: "write", address: PLACES.WATCHED + 16, length: 4, hit });
      return { ...history(machine, marks), writes, machine };
    });
    for (const fast of others) {
      expectSameHistory(fast, slow);
      expectSameList(fast.writes, slow.writes);
      expect(fast.machine.threadedSteps + fast.machine.translations).toBeGreaterThan(0);
    }
  });
});

it("translates an instruction that straddles two pages once it is hot", () => {
  const start = (ENTRY | (PAGE - 1)) - 1;
  const loop = assemble("again: add esi, 0x1000; inc ebx; cmp ebx, 4000; jne again; cli; hlt", start).bytes;
  const entry = assemble(`xor esi, esi; xor ebx, ebx; jmp ${start}`, ENTRY).bytes;
  const machine = machineFor(
    imageOf([
      [ENTRY, entry],
      [start, loop],
    ]),
    { skipIdleLoops: false },
  );
  expect(machine.run(100_000)).toBe("asleep");
  expect(machine.inspect().registers().esi).toBe(4000 * 0x1000);
  expect(machine.translations).toBe(1);
});
