import * as Predicate from "effect/Predicate"
import { isIPv6 } from "node:net"
import { HOST_NAME } from "./entry.ts"

/** JSON that was made from other variables often has its numbers as text. */
const toNumber = (key: string, value: unknown): unknown =>
  (key === "port" || key === "weight") && typeof value === "string" && /^\d+$/.test(value) ? Number(value) : value

/** PHP lists a server as `[host, port, weight]`. */
const fromTuple = (element: unknown): unknown =>
  Array.isArray(element) && Predicate.isString(element[0]) && /^\d+$/.test(String(element[1]))
    ? { host: element[0], port: Number(element[1]), weight: toNumber("weight", element[2]) }
    : element

/**
 * Parses an array that is written as text: in JSON, or loosely as YAML and Python print one. Returns undefined for
 * other text, such as `[::1]`, and "malformed" for invalid JSON.
 */
export const parseArray = (list: string): ReadonlyArray<unknown> | "malformed" | undefined => {
  const text = list.trim().replace(/^(["'])(\[.*\])\1$/s, "$2")
  const [, inside] = /^\[([^\]]*)/.exec(text) ?? []
  if (inside === undefined || isIPv6(inside) || HOST_NAME.test(inside)) return undefined
  try {
    return (JSON.parse(text, toNumber) as ReadonlyArray<unknown>).map(fromTuple)
  } catch {
    // Without objects or escapes, the text between the brackets is an ordinary list, which the caller splits.
    if (text.endsWith("]") && !/[{\\]/.test(text)) return [text.slice(1, -1)]
    return /^\s*["'{[\\]/.test(inside) ? "malformed" : undefined
  }
}
