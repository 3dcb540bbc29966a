/** Builds and sends one `Store` command, for all the write methods. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as CasResult from "../../CasResult.ts"
import { isCasToken } from "../../CasToken.ts"
import type { Codec } from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { type Path, send } from "../backend/path.ts"
import * as Placeholders from "../backend/placeholders.ts"
import { type Defaults, encodeValue } from "../formats/values.ts"
import { checkToken, invalid } from "../support/arguments.ts"
import { failCounted } from "../support/metrics.ts"
import type { StoreOptions } from "../support/shapes.ts"

export type StoreReply = Reply.To<Command.Store>

const exists = CasResult.Exists()
const notFound = CasResult.NotFound()

export const toCasResult = (reply: StoreReply): CasResult.CasResult => {
  if (reply._tag === "Stored") return { _tag: "Stored", token: Option.fromUndefinedOr(reply.token) }
  return reply._tag === "Exists" ? exists : notFound
}

export interface Encoding<A> {
  readonly codec: Codec<A>
  readonly defaults: Defaults
}

/** `toStore` with the condition in `options`, which is `when` or else `token`. It asks for the new token. */
export const toConditionalStore = <A>(
  encoding: Encoding<A>,
  key: string,
  value: A,
  options: StoreOptions | undefined
): Command.Store | MemcachedError => {
  const token = options?.when === undefined ? options?.token : undefined
  if (token === undefined) return toStore(encoding, key, value, options, options?.when, true)
  // Checked here, since `toStore` would take a token of "absent" or "present" for that condition.
  return checkToken(token) ?? toStore(encoding, key, value, options, token, true)
}

/** Checks the options and encodes the value. `when` is the method's condition, and `options.when` must not differ. */
export const toStore = <A>(
  { codec, defaults }: Encoding<A>,
  key: string,
  value: A,
  options?: StoreOptions,
  when?: StoreOptions["when"],
  returnToken = false
): Command.Store | MemcachedError => {
  const mode = when === "absent" ? "add" : when === "present" ? "replace" : "set"
  const token = when === "absent" || when === "present" ? undefined : when
  if (token !== undefined && !isCasToken(token)) return invalid("when", '"absent", "present" or a CasToken', token)
  if (options?.when !== undefined && options.when !== when) {
    return makeError("InvalidArgument", "`when` is an option of `store` and `storeMany` only.")
  }
  const encodedValue = encodeValue(codec, value, options, defaults)
  if ("_tag" in encodedValue) return encodedValue
  return {
    _tag: "Store",
    key,
    value: encodedValue.value,
    flags: encodedValue.flags,
    lifetime: encodedValue.lifetime,
    mode,
    token,
    returnToken
  }
}

export const store = (
  path: Path,
  command: Command.Store | MemcachedError
): Effect.Effect<StoreReply, MemcachedError> => {
  if (command._tag === "MemcachedError") return failCounted(command)
  const call = send(path, command)
  return command.mode === "add" ? Effect.flatMap(call, (reply) => Placeholders.completeAdd(path, command, reply)) : call
}
