/** A file of the inspector's page, bundled and minified. tools/text-imports.ts does that. */
declare module "*?text" {
  const text: string;
  export default text;
}
