export { blame } from "./blame.js";
export { callSentence, withBlame } from "./causes.js";
