import { describe, expect, it } from "vitest";
import { compose, say } from "../../analyzer/compose.js";
import { rank } from "../../analyzer/ranking.js";

const site = (step: number, line = step) => ({ step, pc: line, function: "f", file: "f.c", line, backtrace: [] });

function mistake(kind, step: number, rest = {}, line = step) {
  const outline = { kind, summary: kind, pid: 3, process: "sh" };
  return { ...compose(outline, [say("cause", site(step, line), "cause")]), ...rest };
}

function panic(kind, certainty, rest = {}) {
  const symptom = say("symptom", site(100), "panic");
  const finding = compose({ kind, summary: kind, pid: 3, process: "sh", address: 0x4004 }, [symptom]);
  const failure = { kind: "panic" as const, step: 100, cpu: 0, pid: 3, trap: undefined };
  return { finding, certainty, symptom, failure, ...rest };
}

const kinds = (findings) => findings.map(({ kind }) => kind);

describe("ranking", () => {
  it("gives the symptom to an earlier mistake on the same page", () => {
    const findings = rank([mistake("bad-mapping", 10, { address: 0x4000 })], [panic("user-fault", "open")]);
    expect(findings).toMatchObject([{ kind: "bad-mapping", symptom: { step: 100 } }]);
  });

  it("gives it to a mistake that spoiled a frame which the failure read", () => {
    const failure = panic("unexplained", "open", { frames: [0x7010] });
    expect(kinds(rank([mistake("use-after-free", 10, { spoiledFrames: [0x7000] })], [failure]))).toEqual([
      "use-after-free",
    ]);
  });

  it("puts damage that may be behind an open failure straight after it", () => {
    const findings = rank([mistake("not-freed", 5), mistake("use-after-free", 10)], [panic("unexplained", "open")]);
    expect(findings).toMatchObject([
      { kind: "unexplained" },
      { kind: "use-after-free", symptom: null },
      { kind: "not-freed" },
    ]);
  });

  it("keeps a failure whose chain is whole ahead of every silent mistake", () => {
    const mistakes = [mistake("not-freed", 5), mistake("bad-mapping", 10, { address: 0x4000 })];
    expect(kinds(rank(mistakes, [panic("unmapped-access", "whole")]))).toEqual([
      "unmapped-access",
      "not-freed",
      "bad-mapping",
    ]);
  });

  it("reports only the first of two mistakes that led to one failure", () => {
    const failure = panic("bad-image", "open");
    const explains = [failure.failure];
    const mistakes = [mistake("stack-overflow", 50, { explains }), mistake("use-after-free", 10, { explains })];
    expect(kinds(rank(mistakes, [failure]))).toEqual(["use-after-free"]);
  });

  it("counts the repeats of one line's mistake", () => {
    const mistakes = [
      mistake("dirty-page", 10, {}, 7),
      mistake("dirty-page", 20, { count: 2 }, 7),
      mistake("dirty-page", 30),
    ];
    expect(rank(mistakes, []).map(({ count }) => count)).toEqual([3, 1]);
  });
});
