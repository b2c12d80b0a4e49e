export { blame } from "./blame.js";
export { callSentence, pinned, withBlame } from "./causes.js";
export { ownSite } from "./own-site.js";
