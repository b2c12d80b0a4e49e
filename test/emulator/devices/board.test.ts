import fc from "fast-check";
import { pack, unpack } from "msgpackr";
import { describe, expect, it } from "vitest";
import { Unsupported, type Width } from "../../../emulator/core/types.js";
import { Bench, diskImage, IOAPIC, LAPIC, text } from "./bench.js";

const CPUS = 3;
const IMAGE = diskImage(40);
const newBench = () => new Bench(CPUS, [IMAGE.slice(), IMAGE.slice()]);
const saved = (bench: Bench) => pack(bench.board.save()).toString("hex");

type Action = (bench: Bench) => unknown;

const span = (first: number, count: number) => Array.from({ length: count }, (_, index) => first + index);
const port = fc.constantFrom(
  ...[span(0x20, 4), span(0x40, 4), span(0x1f0, 8), span(0x3f8, 8), span(0x3d4, 7), span(0x3c0, 16)].flat(),
  ...[0x60, 0x61, 0x64, 0x70, 0x71, 0x80, 0x92, 0xa0, 0xa1, 0xe9, 0x3f6, 0x4d0, 0x4d1, 0x604, 0xcf8, 0xcf9, 0xffff],
);
const address = fc.oneof(
  fc.constantFrom(...[0x80, 0xb0, 0xf0, 0x300, 0x310, 0x320, 0x350, 0x370, 0x380, 0x3e0].map((at) => LAPIC + at)),
  fc.nat(0x1010).map((at) => LAPIC + at),
  fc.constantFrom(IOAPIC, IOAPIC + 0x10, IOAPIC + 0x40, 0xfffffffc),
);
const width = fc.constantFrom<Width>(1, 1, 2, 4);
const cpu = fc.nat(CPUS - 1);
const value = fc.oneof(fc.nat(0xff), fc.nat(0x3ffff), fc.noBias(fc.nat(0xffffffff)));

function action<T extends unknown[]>(
  parts: { [K in keyof T]: fc.Arbitrary<T[K]> },
  run: (bench: Bench, ...values: T) => unknown,
): fc.Arbitrary<Action> {
  return fc
    .tuple<T>(...parts)
    .map((values) => Object.assign((bench: Bench) => run(bench, ...values), { toString: () => `${run} ${values}` }));
}

const actions = fc.array(
  fc.oneof(
    action([port, width], (bench, at, size) => bench.board.readPort(at, size)),
    { weight: 4, arbitrary: action([port, width, value], (bench, at, size, v) => bench.board.writePort(at, size, v)) },
    action([cpu, address, width], (bench, by, at, size) => bench.board.readMmio(by, at, size)),
    { weight: 3, arbitrary: action([cpu, address, value], (bench, by, at, v) => bench.board.writeMmio(by, at, 4, v)) },
    action([fc.nat(0x31), value], (bench, register, v) => bench.setIoapic(register, v)),
    action([fc.nat(0x0d), fc.nat(0xff)], (bench, register, v) => bench.board.writePort(0x70, 2, register | (v << 8))),
    action(
      [fc.constantFrom(0x14, 0x16, 0x30, 0x92, 0x96), fc.array(fc.nat(0xff), { maxLength: 3 })],
      (bench, mode, counts) => {
        bench.outb(0x43, mode);
        bench.outb(0x40 + (mode >> 6), ...counts);
      },
    ),
    action([fc.constantFrom(0x20, 0x30, 0xc4, 0xc5, 0xec, 0x91), fc.nat(45), fc.nat(20)], (bench, code, lba, count) => {
      bench.board.writePort(0x1f2, 4, count | (lba << 8));
      bench.board.writePort(0x1f6, 2, (code << 8) | (lba % 2 ? 0xf0 : 0xa0));
    }),
    action([width, fc.nat(3000)], (bench, size, length) => {
      const data = new Uint8Array(length).fill(length);
      return [bench.board.writePortBlock(0x1f0, size, data), bench.board.readPortBlock(0x1f0, size, data), data.join()];
    }),
    action([cpu], (bench, by) => bench.board.acknowledge(by)),
    action([fc.uint8Array()], (bench, bytes) => [bench.board.typeSerial(bytes), bench.board.typeKeys(bytes)]),
    {
      weight: 2,
      arbitrary: action([fc.oneof(fc.nat(50_000), fc.nat(2e9))], (bench, time) => {
        bench.time += time;
      }),
    },
  ),
  { maxLength: 150, size: "max" },
);

/** Any error but Unsupported fails the test. */
function attempt(bench: Bench, act: Action) {
  try {
    return act(bench);
  } catch (error) {
    if (error instanceof Unsupported) return error.message;
    throw error;
  }
}

function leaves(node: object): [Record<string, unknown>, string][] {
  return Object.entries(node).flatMap(([key, child]) =>
    typeof child === "object" && !(child instanceof Uint8Array) ? leaves(child) : [[node as never, key]],
  );
}

describe("the board under random traffic", () => {
  it("goes on from a saved state exactly as the original does", () => {
    const continues = fc.property(actions, actions, (before, after) => {
      const original = newBench();
      for (const act of before) attempt(original, act);
      const state = original.board.save();
      const packed = pack(state).toString("hex");
      const copy = new Bench(CPUS, structuredClone(original.images));
      copy.time = original.time;
      copy.board.restore(unpack(Buffer.from(packed, "hex")));
      const run = (bench: Bench) =>
        after.map((act) => [attempt(bench, act), bench.board.nextDeadline(), bench.board.hasInterrupt(0)]);
      expect(run(copy)).toEqual(run(original));
      expect(saved(copy)).toBe(saved(original));
      expect(pack(state).toString("hex")).toBe(packed);
    });
    fc.assert(continues, { seed: 1, numRuns: 150 });
  });

  it("behaves the same whether its timers are run promptly or never", () => {
    const indifferent = fc.property(actions, (all) => {
      const [lazy, prompt] = [newBench(), newBench()];
      for (const act of all) {
        const start = prompt.time;
        expect(attempt(prompt, act)).toEqual(attempt(lazy, act));
        prompt.time = start;
        for (let fired = 0; fired < 20 && prompt.board.nextDeadline() <= lazy.time; fired++) {
          prompt.wait(prompt.board.nextDeadline() - prompt.time);
        }
        prompt.time = lazy.time;
        prompt.board.save();
      }
      expect(saved(prompt)).toBe(saved(lazy));
    });
    fc.assert(indifferent, { seed: 2, numRuns: 100 });
  });

  it("calls for attention whenever a deadline or an interrupt changes", () => {
    const tells = fc.property(actions, (all) => {
      const bench = newBench();
      const visible = () => [bench.board.nextDeadline(), ...span(0, CPUS).map((by) => bench.board.hasInterrupt(by))];
      for (const act of all) {
        const before = visible();
        bench.attentions = 0;
        attempt(bench, act);
        if (bench.attentions === 0) expect(visible()).toEqual(before);
      }
    });
    fc.assert(tells, { seed: 3, numRuns: 100 });
  });

  it("rejects a damaged state and stays as it was, or else runs on soundly", () => {
    const junk = fc.oneof(fc.nat(16), fc.nat(), fc.maxSafeNat(), fc.boolean(), fc.anything({ withTypedArray: true }));
    const damages = fc.array(fc.tuple(fc.noBias(fc.nat()), junk), { minLength: 1, maxLength: 2 });
    let accepted = 0;
    const survives = fc.property(actions, damages, (all, damage) => {
      const bench = newBench();
      for (const act of all) attempt(bench, act);
      const before = saved(bench);
      const state = bench.board.save();
      const places = leaves(state);
      for (const [choice, replacement] of damage) {
        const [owner, key] = places[choice % places.length];
        owner[key] = replacement;
      }
      try {
        bench.board.restore(state);
      } catch (error) {
        expect(String(error)).toMatch(/^Error: bad device state: board\./);
        expect(saved(bench)).toBe(before);
        return;
      }
      accepted++;
      for (const act of all) attempt(bench, act);
      bench.board.restore(bench.board.save());
    });
    fc.assert(survives, { seed: 4, numRuns: 500 });
    expect(accepted).toBeGreaterThan(30);
  });
});

describe("the board", () => {
  it.each([null, 7, [], {}, new Bench(2).board.save()])("refuses a state that is not its own (%#)", (state) => {
    expect(() => new Bench(1).board.restore(state as never)).toThrow(/^bad device state/);
  });

  it.each([0, 9, 1.5])("refuses %d CPUs", (cpus) => {
    expect(() => new Bench(cpus)).toThrow(/1 to 8 CPUs/);
  });

  it("does not call for attention when nothing changed", () => {
    const bench = newBench();
    bench.outb(0x3f8, ...text("hello"));
    for (const at of [0x3fd, 0x1f7, 0x64, 0x40, 0x71]) bench.inb(at);
    bench.setLapic(0xb0, 0);
    bench.wait(1000);
    bench.board.save();
    expect(bench.attentions).toBe(0);
  });

  it("does not spin at the end of countable time", () => {
    const bench = newBench();
    bench.wait(Number.MAX_SAFE_INTEGER);
    expect(bench.board.nextDeadline()).toBe(Infinity);
  });

  it.each<[number, Width, number, string[]]>([
    [0x604, 2, 0x2000, ["off"]],
    [0xb004, 2, 0x2000, ["off"]],
    [0x605, 1, 0x20, ["off"]],
    [0x604, 2, 0x0020, []],
    [0x604, 2, 0x0001, []],
    [0x64, 1, 0xfe, ["reset"]],
    [0x92, 1, 0x01, ["reset"]],
    [0xcf9, 1, 0x06, ["reset"]],
    [0xcf8, 4, 0x80000400, []],
  ])("on a write to port %d (%d bytes, %d) asks the host for %j", (at, size, v, events) => {
    const bench = new Bench();
    bench.board.writePort(at, size, v);
    expect(bench.events).toEqual(events);
  });

  it("gives each byte of a wide access to the next port, across devices", () => {
    const bench = new Bench();
    bench.board.writePort(0x20, 4, 0x0170a50a);
    expect([bench.inb(0x21), bench.inb(0x23), bench.board.readPort(0x21, 4)]).toEqual([0xa5, 1, 0xff01ffa5]);
  });

  it("has a debug console, no PCI device, and no bulk path but the disk's", () => {
    const bench = new Bench();
    bench.outb(0xe9, 0x21);
    bench.board.writePort(0xcf8, 4, 0x80000000);
    expect([bench.serial, bench.board.readPort(0xcfc, 4)]).toEqual([[0x21], 0xffffffff]);
    expect(bench.board.writePortBlock(0x3f8, 1, text("a"))).toBe(0);
  });

  it.each<[string, Action]>([
    ["IDE DMA", (bench) => bench.outb(0x1f7, 0xc8)],
    ["48-bit", (bench) => bench.outb(0x1f7, 0x24)],
    ["ATAPI", (bench) => bench.outb(0x1f7, 0xa0)],
    ["SMI", (bench) => bench.setLapic(0x300, 0x200)],
    ["TSC-deadline", (bench) => bench.setLapic(0x320, 0x40020)],
    ["LINT0", (bench) => bench.setLapic(0x350, 0x20)],
    ["ExtINT", (bench) => bench.setIoapic(0x10, 0x700)],
    ["level-triggered", (bench) => bench.outb(0x20, 0x19)],
    ["BCD", (bench) => bench.outb(0x43, 0x35)],
    ["IDE DMA", (bench) => bench.outb(0x1f7, 0xc7)],
    ["second IDE channel", (bench) => bench.outb(0x177, 0x20)],
    ["HPET", (bench) => bench.board.readMmio(0, 0xfed00004, 4)],
    ["VBE", (bench) => bench.board.writePort(0x1ce, 2, 4)],
    ["VGA graphics", (bench) => bench.outb(0x3cf, 0x05)],
    ["monochrome", (bench) => bench.outb(0x3c2, 0x66)],
    ["set 3", (bench) => bench.outb(0x60, 0xfb)],
    ["mouse", (bench) => bench.outb(0x64, 0xd4)],
    ["A20", (bench) => bench.outb(0x92, 0)],
    ["graphics", (bench) => bench.outb(0x3d8, 0x0a)],
    ["sleep", (bench) => bench.board.writePort(0x604, 2, 0x2400)],
  ])("stops on %s, naming it and changing nothing", (name, act) => {
    const bench = newBench();
    bench.outb(0x3ce, 6);
    bench.ioapic(0x10);
    bench.wait(5);
    const before = saved(bench);
    expect(attempt(bench, act)).toContain(name);
    expect(saved(bench)).toBe(before);
  });
});
