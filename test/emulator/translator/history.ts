/** What a run does, in a form that can be compared between engines. */
import { createHash } from "node:crypto";
import { expect } from "vitest";
import { isUniform } from "../../../emulator/core/memory/page-image.js";
import { PageMap } from "../../../emulator/core/memory/page-map.js";
import { GUARD_FOLLOWED, GUARD_LOGGED } from "../../../emulator/core/memory/physical-memory.js";
import {
  LOG_ADDRESS,
  LOG_BUDGET,
  LOG_NEW,
  LOG_OLD,
  LOG_PC,
  LOG_RECORD_WORDS,
} from "../../../emulator/core/memory/write-log.js";
import { hex } from "../cpu/guest.js";

export const INTERPRETER = { translate: false, skipIdleLoops: false };

export function stateOf(machine) {
  const { state, pages } = machine.snapshot();
  const memory = {};
  for (const page of pages[0].differences(PageMap.EMPTY).pages) {
    const image = pages[0].get(page);
    if (!isUniform(image)) memory[hex(page)] = createHash("sha1").update(image.contents()).digest("hex");
    else if (image.fill || image.first) memory[hex(page)] = image;
  }
  return { state, memory };
}

export function recorderOf(machine, list) {
  return (...what) => {
    list.push(
      `${machine.step} cpu ${machine.cpu} at ${hex(machine.instructionAddress)} ${JSON.stringify(what, (_, value) => (typeof value === "bigint" ? String(value) : value))}`,
    );
  };
}

/** The events, and the state at each of `marks`. With `random`, the run is cut into calls of any size. */
export function history(machine, marks, random?, between = () => {}) {
  const events = [];
  const record = recorderOf(machine, events);
  machine.listeners.add({
    trapped: record,
    returnedFromTrap: record,
    controlRegisterWritten: record,
    serialOutput: record,
    froze: record,
  });
  const states = marks.map((mark) => {
    while (machine.step < mark) {
      const size = random ? 1 + random.below(random.pick([3, 50, 2000, 50_000])) : mark;
      if (["ended", "asleep"].includes(machine.run(Math.min(mark, machine.step + size)))) break;
      between();
    }
    return stateOf(machine);
  });
  return { events, states };
}

/** Shows the first difference, and not thousands. */
export function expectSameList(actual, expected) {
  const at = expected.findIndex((item, index) => item !== actual[index]);
  if (at >= 0) expect(actual.slice(Math.max(at - 2, 0), at + 2)).toEqual(expected.slice(Math.max(at - 2, 0), at + 2));
  expect(actual.length).toBe(expected.length);
}

export function expectSameHistory(actual, expected) {
  expectSameList(actual.events, expected.events);
  expect(actual.states).toEqual(expected.states);
}

/** What watches, breakpoints and the write log reported in each of several runs. */
export function expectSameReports(runs, expected) {
  for (const { hits, writes } of runs) {
    expectSameList(hits, expected.hits);
    expectSameList(writes, expected.writes);
  }
}

/** Logs these pages, and any other from a fill with zeros to its next fill. Returns the list that the log goes to. */
export function logWrites(machine, addresses, wordByWord = () => false) {
  const writes = [];
  const record = recorderOf(machine, writes);
  for (const address of addresses) machine.memory.setGuard(address >> 12, GUARD_LOGGED | GUARD_FOLLOWED, true);
  machine.writeLog.listener = {
    filling(page, value) {
      record("filling", page, value);
      machine.memory.setGuard(page, GUARD_LOGGED | GUARD_FOLLOWED, value === 0);
      return wordByWord();
    },
    written(words, from, to) {
      for (let at = from; at < to; at += LOG_RECORD_WORDS) {
        const fields = [LOG_PC, LOG_ADDRESS, LOG_OLD, LOG_NEW].map((field) => hex(words[at + field]));
        writes.push(`${machine.budgetEnd - words[at + LOG_BUDGET]} ${fields}`);
      }
    },
  };
  return writes;
}
