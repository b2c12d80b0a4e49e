export { blame } from "./blame.js";
export { callSentence, pinned, withBlame } from "./causes.js";
