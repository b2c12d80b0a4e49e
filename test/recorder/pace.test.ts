import { beforeEach, describe, expect, it, vi } from "vitest";
import { Pace } from "../../recorder/pace.js";

const host = { ms: 0 };
beforeEach(() => {
  const clock = vi.spyOn(process, "uptime").mockImplementation(() => host.ms / 1000);
  return () => clock.mockRestore();
});

/** A machine with three CPUs, each of whose slices is 10 ms of its own time and takes `cost` ms of the host's. */
function paced({ executed, cost = 0.5, timerSpeed = 1, restingSince = undefined }) {
  const machine = { now: 0, step: 0, skippedSteps: 0, cpuCount: 3 };
  const pace = new Pace(machine as never, { restingSince } as never, timerSpeed);
  const slice = () => {
    machine.step = machine.now += 10e6;
    machine.skippedSteps += 10e6 - executed;
    host.ms += cost;
  };
  /** The machine's seconds that pass in so many of the host's. */
  const run = (seconds: number) => {
    const start = machine.now;
    for (const end = host.ms + seconds * 1000; host.ms < end; host.ms += Math.min(pace.ahead, 25)) pace.run(slice);
    return (machine.now - start) / 1e9;
  };
  return { pace, run };
}

describe("the pace of a live guest", () => {
  it("is the host's clock while it is idle, as the guest counts time", () => {
    expect(paced({ executed: 50_000 }).run(20)).toBeCloseTo(20, 0);
    expect(paced({ executed: 50_000, timerSpeed: 10 }).run(20)).toBeCloseTo(2, 1);
  });

  it("is not slowed by two idle CPUs while the third is busy", () => {
    expect(paced({ executed: 3e6, cost: 2, timerSpeed: 10 }).run(10)).toBeCloseTo(50, 0);
  });

  it("gives one that waits for input a tenth of a core, and then none until a key comes", () => {
    const { pace, run } = paced({ executed: 10e6, cost: 5, restingSince: 0 });
    run(3);
    expect(run(5)).toBeCloseTo(1, 1);
    run(5);
    expect(run(600)).toBe(0);
    pace.wake();
    expect(run(0.5)).toBeCloseTo(1, 1);
  });
});
