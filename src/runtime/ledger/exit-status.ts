export const enum Exit {
  Clean = 0,
  Findings = 1,
  BadInput = 2,
}
