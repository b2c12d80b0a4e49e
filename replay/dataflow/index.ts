export { type Hop, type OriginOptions, originOf, type Place } from "./origin.js";
