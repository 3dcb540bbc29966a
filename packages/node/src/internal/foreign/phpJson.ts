/** JSON with PHP's 64-bit integers. Node can read and write those exactly from version 21 on. */
import { checkNested } from "./phpNumbers.ts"
import { type Format, toPlain } from "./plain.ts"
import { exactly, INTEGER } from "./scalars.ts"

const { rawJSON } = JSON as { readonly rawJSON?: (text: string) => unknown }

const needsNewerNode = (): Error => new Error("a number beyond 2^53 in JSON needs Node 22 or later")

const keepExact = (_key: string, value: unknown, context?: { readonly source?: string }): unknown => {
  if (!Number.isInteger(value) || Number.isSafeInteger(value)) return value
  if (context?.source === undefined) throw needsNewerNode()
  return INTEGER.test(context.source) ? BigInt(context.source) : value
}

// A reviver is slow, and an integer of fewer digits is exact without one.
export const read = (text: string): unknown => JSON.parse(text, /\d{16}/.test(text) ? keepExact : undefined)

const format: Format = {
  number: (given) => {
    const value = checkNested(given)
    if (typeof value === "number" || typeof exactly(value) === "number") return Number(value)
    if (rawJSON === undefined) throw needsNewerNode()
    return rawJSON(String(value))
  },
  record: Object.fromEntries
}

export const write = (value: unknown): string => JSON.stringify(toPlain(value, format))
