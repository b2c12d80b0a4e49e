import fc from "fast-check";
import { pack, unpack } from "msgpackr";
import { describe, expect, it } from "vitest";
import { Unsupported } from "../../../emulator/core/types.js";
import {
  AVAILABLE,
  Bench,
  BUFFER,
  claim,
  DESCRIPTORS,
  descriptors,
  enables,
  HEADER,
  header,
  INTERRUPT_STATUS,
  MSIP,
  MTIME,
  MTIMECMP,
  NEXT,
  offer,
  PLIC,
  RAM_BYTES,
  RESULT,
  read,
  request,
  startDisk,
  threshold,
  USED,
  VIRTIO,
  WRITE,
  write,
} from "./bench.js";
import { FINISHER, UART } from "./toolchain.js";

const [STIP, MTIP, SEIP] = [0x20, 0x80, 0x200];
const ROUTE_BOTH = [write(PLIC + 4, 1), write(PLIC + 40, 1), write(enables(1), 0x402)];

describe("the timers", () => {
  it("count once in 10 ns, and interrupt one hart at the very count", () => {
    const bench = new Bench();
    bench.wait(25);
    bench.run(write(MTIMECMP + 8, 10, 8));
    bench.board.setSupervisorCompare(1, 20n);
    const seen = [74, 1, 99, 1].map((time) => {
      bench.wait(time);
      return [bench.board.time, bench.board.interrupts(1)];
    });
    expect(seen).toEqual([
      [9n, 0],
      [10n, MTIP],
      [19n, MTIP],
      [20n, MTIP | STIP],
    ]);
    expect([bench.board.supervisorCompare(1), bench.board.nextDeadline()]).toEqual([20n, Infinity]);
  });

  it("withdraw an interrupt when mtime wraps, and set no deadline for a count that never comes", () => {
    const bench = new Bench();
    bench.run(write(MTIMECMP, -1, 8));
    expect(bench.board.nextDeadline()).toBe(Infinity);
    bench.run(write(MTIME, -2, 8));
    const seen = [0, 10, 10].map((time) => {
      bench.wait(time);
      return bench.board.interrupts(0) & MTIP;
    });
    expect(seen).toEqual([0, MTIP, 0]);
  });
});

describe("the PLIC", () => {
  it("takes a request for each typed byte while an unacknowledged UART holds its line high", () => {
    const bench = new Bench();
    bench.run(ROUTE_BOTH, write(UART + 1, 3, 1), read(claim(1)), write(claim(1), 10));
    bench.wait(1e6);
    expect(bench.board.interrupts(0) & SEIP).toBe(0);
    bench.board.typeSerial(Uint8Array.of(65));
    bench.wait(20_000);
    expect([bench.board.hasPendingInput, bench.board.interrupts(0) & SEIP]).toEqual([true, SEIP]);
    expect(bench.run(read(claim(1)), read(UART, 1))).toEqual([10n, 65n]);
    expect(bench.board.hasPendingInput).toBe(false);
  });

  it.each([
    [1, [1n, 10n, 0n]],
    [2, [10n, 1n, 0n]],
  ])("gives the higher priority first, then the lower number (%i)", (priority, order) => {
    const bench = new Bench();
    bench.run(ROUTE_BOTH, write(PLIC + 40, priority), write(UART + 1, 2, 1), startDisk(false), request(0, 0), offer(0));
    bench.wait(2000);
    expect(bench.run(order.map(() => read(claim(1))))).toEqual(order);
  });
});

describe("the disk", () => {
  it("moves the data at once, and interrupts 2,000 ns later", () => {
    const bench = new Bench();
    bench.run(startDisk(false), request(0, 2), offer(0));
    expect([...bench.ramAt(BUFFER, 1024)]).toEqual([...bench.image.subarray(1024, 2048)]);
    expect([bench.run(read(INTERRUPT_STATUS)), bench.board.nextDeadline()]).toEqual([[0n], 2000]);
  });

  it.each([
    ["its flag", 0n, write(AVAILABLE, 1, 2)],
    ["an event index", 1n << 29n, write(AVAILABLE + 20, 1, 2)],
  ])("makes no interrupt that the driver declines by %s", (_how, features, declining) => {
    const bench = new Bench();
    expect(bench.run(startDisk(false, features), declining, request(0, 2), offer(0), read(USED + 2, 2))).toEqual([1n]);
    expect(bench.board.nextDeadline()).toBe(Infinity);
  });

  it("goes on when the ring's index wraps", () => {
    const bench = new Bench();
    bench.run(startDisk(false), request(0, 2));
    const state = bench.board.save();
    state.virtio.position = 0xffff;
    bench.board.restore(state);
    expect(bench.run(offer(0xffff), request(0, 2), offer(0x10000), read(USED + 2, 2), read(RESULT, 1))).toEqual([
      1n,
      0n,
    ]);
  });

  it("stops, with the image unchanged, at a buffer outside RAM", () => {
    const bench = new Bench();
    const chain = descriptors([
      [HEADER, 16, NEXT],
      [BUFFER, 512, NEXT],
      [-512, 512, NEXT],
      [RESULT, 1, WRITE],
    ]);
    expect(bench.run(startDisk(false), header(1, 0), chain, offer(0), read(USED + 2, 2))).toEqual([0n]);
    expect(bench.image).toEqual(new Bench().image);
  });

  it("serves nothing of a ring that claims more entries than it holds", () => {
    expect(new Bench().run(startDisk(false), request(0, 0), offer(8), offer(0), read(USED + 2, 2))).toEqual([0n]);
  });

  it("refuses to move gigabytes in one step", () => {
    expect(() => new Bench().run(startDisk(false), request(0, 0, 2 ** 32 - 512), offer(0))).toThrow(Unsupported);
  });
});

describe("the board", () => {
  it.each([
    [0x5555, ["off"]],
    [0x73333, ["off"]],
    [0x7777, ["reset"]],
    [1, []],
  ])("answers %i at the finisher with %j", (value, events) => {
    const bench = new Bench();
    bench.run(write(FINISHER + 4, value), write(FINISHER, value));
    expect(bench.events).toEqual(events);
  });

  it.each([
    [0x30000000, /PCIe.*e1000/],
    [0x101000, /real-time clock/],
    [0x10100000, /firmware configuration/],
  ])("refuses the device at %i by name", (address, name) => {
    expect(() => new Bench().run(read(address))).toThrow(name);
  });

  it.each([null, {}, { ...new Bench().board.save(), plic: 1 }])("refuses a state that is not its own (%#)", (state) => {
    expect(() => new Bench().board.restore(state)).toThrow(/^bad device state/);
  });
});

describe.each([false, true])("the board under random traffic (legacy: %s)", (legacy) => {
  const words = (base, count) => fc.nat(count - 1).map((index) => base + 4 * index);
  const inRam = fc.nat(RAM_BYTES).map((at) => DESCRIPTORS + at);
  const address = fc.oneof(
    ...[
      words(VIRTIO, 0x50),
      words(MSIP, 3),
      words(MTIMECMP, 5),
      words(MTIME, 2),
      words(PLIC, 11),
      words(enables(1), 4),
    ],
    ...[words(threshold(1), 2), words(DESCRIPTORS, 40), fc.nat(7).map((register) => UART + register)],
  );
  const value = fc.oneof(fc.nat(16), fc.nat(3000), inRam, fc.bigInt(-(2n ** 63n), 2n ** 63n));
  const width = fc.constantFrom(4, 4, 4, 1, 2, 8);
  const descriptor = fc.tuple(
    fc.oneof(inRam, value),
    fc.oneof(fc.constantFrom(1, 16, 512), fc.nat()),
    fc.nat(7),
    fc.nat(8),
  );
  const actions = fc.array(
    fc.oneof(
      fc.tuple(address, width).map((parts) => [read(...parts)]),
      { weight: 3, arbitrary: fc.tuple(address, value, width).map((parts) => [write(...parts)]) },
      fc.tuple(fc.nat(1), fc.nat(20)).map((parts) => request(...parts)),
      fc.array(descriptor, { maxLength: 4 }).map((chain) => descriptors(chain)),
      fc.nat(3).map((position) => offer(position)),
      fc.constantFrom(0n, -1n).map((features) => startDisk(legacy, features)),
      fc.uint8Array(),
      fc.nat(50_000),
    ),
    { maxLength: 80, size: "max" },
  );
  const start = () => {
    const bench = new Bench(legacy);
    bench.run(ROUTE_BOTH, write(UART + 1, 3, 1), startDisk(legacy), request(0, 0));
    return bench;
  };
  const saved = (bench) => pack(bench.board.save()).toString("hex");
  const visible = ({ board }) => [board.nextDeadline(), board.interrupts(0), board.interrupts(1)];

  /** Any error but Unsupported fails the test. Time passes without a timer being run. */
  function attempt(bench, action) {
    try {
      if (Array.isArray(action)) return bench.run(action);
      if (typeof action === "number") bench.time += action;
      else bench.board.typeSerial(action);
    } catch (error) {
      if (!(error instanceof Unsupported)) throw error;
    }
    return [];
  }

  it("goes on from a saved state exactly as the original does", () => {
    const continues = fc.property(actions, actions, (before, after) => {
      const original = start();
      for (const action of before) attempt(original, action);
      const copy = Object.assign(new Bench(legacy, original.image.slice()), {
        time: original.time,
        ram: Buffer.from(original.ram),
      });
      copy.board.restore(unpack(pack(original.board.save())));
      const run = (bench) => [after.map((action) => [attempt(bench, action), visible(bench)]), saved(bench)];
      expect(run(copy)).toEqual(run(original));
    });
    fc.assert(continues, { seed: 1, numRuns: 60 });
  });

  it("behaves the same whether its timers are run promptly or never, and calls for attention at each change", () => {
    const indifferent = fc.property(actions, (all) => {
      const [lazy, prompt] = [start(), start()];
      for (const action of all) {
        const before = visible(prompt).join();
        prompt.attentions = 0;
        const result = attempt(lazy, action);
        if (typeof action !== "number") expect(attempt(prompt, action)).toEqual(result);
        while (prompt.time < lazy.time) prompt.wait(Math.min(prompt.board.nextDeadline(), lazy.time) - prompt.time);
        expect(prompt.attentions > 0 || visible(prompt).join() === before).toBe(true);
      }
      expect(saved(prompt)).toBe(saved(lazy));
    });
    fc.assert(indifferent, { seed: 2, numRuns: 60 });
  });
});
