import type { Diagnoser } from "../diagnosis.js";
import { tripleFault } from "../x86/triple-fault.js";
import { missingStack, uncopiedPage } from "./bad-start.js";
import { cutShort } from "./cut-short.js";
import { endlessLoop } from "./endless-loop.js";
import { fullBitmap } from "./full-bitmap.js";
import { fullPool } from "./full-pool.js";
import { heldLock } from "./held-lock.js";
import { interruptible } from "./interruptible.js";
import { kernelFault } from "./kernel-fault.js";
import { leftPage } from "./left-page.js";
import { lostRegion } from "./lost-region.js";
import { panicCondition } from "./panic-condition.js";
import { promisedFault, unpromisedBreak } from "./promised-fault.js";
import { relock } from "./relock.js";
import { repeatedFault } from "./repeated-fault.js";
import { sleeper, standstill } from "./sleeper.js";
import { softwareWalk } from "./software-walk.js";
import { spinner } from "./spinner.js";
import { uncheckedArgument } from "./unchecked-argument.js";
import { uncounted } from "./uncounted.js";
import { unheld } from "./unheld.js";
import { unservedFault } from "./unserved-fault.js";
import { userFault } from "./user-fault.js";
import { userStackOverflow } from "./user-stack.js";
import { failedTest, unansweredInput } from "./verdicts.js";

/** Each failure gets the first diagnosis that fits it, or else is `unexplained`. */
export const DIAGNOSERS: readonly Diagnoser[] = [
  tripleFault,
  repeatedFault,
  standstill,
  cutShort,
  unansweredInput,
  failedTest,
  spinner,
  endlessLoop,
  sleeper,
  relock,
  uncopiedPage,
  lostRegion,
  promisedFault,
  missingStack,
  unservedFault,
  userStackOverflow,
  unpromisedBreak,
  softwareWalk,
  leftPage,
  userFault,
  uncheckedArgument,
  kernelFault,
  interruptible,
  heldLock,
  fullPool,
  fullBitmap,
  uncounted,
  unheld,
  panicCondition,
];
