import { describe, expect, it } from "vitest";
import { median, percentile, ratio, Section } from "./report.js";

describe("the benchmark's report", () => {
  it("takes medians and nearest-rank percentiles", () => {
    expect([median([10, 1, 2]), median([4, 1, 10, 2])]).toEqual([2, 3]);
    const descending = Array.from({ length: 20 }, (_, index) => 20 - index);
    expect([percentile(descending, 95), percentile(descending, 100)]).toEqual([19, 20]);
  });

  it("shows a miss as a miss, and never passes what it could not measure", () => {
    const section = new Section("work", "kernel");
    const ours = section.figure("ours", "seconds", [3, 1, 2]);
    section.check("slow", "ratio", ratio(ours, section.figure("theirs", "seconds", [1])), 1.25);
    section.check("exact", "ratio", 2, 2);
    section.check("absent", "ratio", ratio(ours, section.figure("skipped", "seconds", [undefined])), 1);
    expect(section.checks.map(({ verdict }) => verdict)).toEqual(["missed", "met", "not measured"]);
    expect(section.text()).toMatch(/ours +2.00 s +1.00 s to 3.00 s, n = 3/);
    expect(section.text()).toMatch(/slow +2.00x +target 1.25x: MISSED/);
  });
});
