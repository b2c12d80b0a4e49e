import { say } from "../compose.js";
import type { Sentence, Site } from "../finding.js";
import { inCaller, lineOf, nameOf } from "../sites.js";

const MIN_REPEATS = 4;
/** Backtraces are cut off at about this many frames. */
const LONG_BACKTRACE = 200;

/** The call that a backtrace holds over and over, if there is one. */
export function recursionSentence(site: Site): Sentence | undefined {
  const calls = site.backtrace.map(({ pc, function: name }) => `${pc} ${name}`);
  const repeats = calls.map((call) => calls.filter((other) => other === call).length);
  const most = Math.max(...repeats);
  if (most < MIN_REPEATS) return undefined;
  const call = inCaller(site, repeats.indexOf(most));
  const depth = `${calls.length >= LONG_BACKTRACE ? "at least " : ""}${most}`;
  return say("cause", call, `${nameOf(call)} recursed: the call at ${lineOf(call)} is on the stack ${depth} times.`);
}
