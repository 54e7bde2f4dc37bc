// Checks messages against the types that @nktkas/hyperliquid declares for them.

import { fileURLToPath } from "node:url";

import Ajv from "ajv";
import { createGenerator } from "ts-json-schema-generator";

const declarations = fileURLToPath(import.meta.resolve("@nktkas/hyperliquid/api/subscription")).replace(/js$/, "d.ts");
// Extra keys are allowed: TypeScript's types do not forbid them either.
const generator = createGenerator({ path: declarations, skipTypeCheck: true, additionalProperties: true, jsDoc: "none" });

/** Makes a function that gives what is wrong with a subscription method's data, or null. */
export function checker(method) {
  const ajv = new Ajv({ strict: false });
  const validate = ajv.compile(generator.createSchema(`${method[0].toUpperCase()}${method.slice(1)}Event`));
  return (data) => (validate(data) ? null : `${ajv.errorsText(validate.errors)} in ${JSON.stringify(data)}`);
}
