import js from "@eslint/js";
import typescript from "typescript-eslint";

// The type checker knows which globals there are.
export default [{ ignores: ["dist"] }, js.configs.recommended, ...typescript.configs.recommended, { rules: { "no-undef": "off" } }];
