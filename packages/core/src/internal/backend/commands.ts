import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type * as Reply from "../../Reply.ts"
import type { EncodedValue } from "../formats/values.ts"

export const carriesValue = (command: { readonly _tag: string }): command is Command.Store | Command.Upsert =>
  command._tag === "Store" || command._tag === "Upsert"

export const isConcat = ({ mode }: Command.Store): boolean => mode === "append" || mode === "prepend"

/** A set or a delete, with no condition. */
export type PlainWrite = Command.Store | Command.Delete

export const isPlainWrite = (command: Command.Command): command is PlainWrite =>
  (command._tag === "Delete" || (command._tag === "Store" && command.mode === "set")) && command.token === undefined

export const deleteOf = (key: string, token?: CasToken): Command.Delete => ({ _tag: "Delete", key, token })

export const millisLeft = (lifetime: Command.Lifetime, now: number): number =>
  lifetime._tag === "For" ? lifetime.millis : lifetime._tag === "Until" ? lifetime.epochMillis - now : Infinity

export const hasExpired = (lifetime: Command.Lifetime, now: number): boolean => millisLeft(lifetime, now) <= 0

/**
 * The lifetime for rewriting an item without changing when it expires. Undefined if the hit has no TTL.
 *
 * Without the server's time it is an estimate from whole seconds. Counting from the write would sometimes add a second,
 * so a busy key would never expire. Counting from the start of the read's second loses one as often as it adds one.
 */
export const remainingLifetime = (
  { serverTime, ttl }: Pick<Reply.Hit, "ttl" | "serverTime">,
  askedAtMillis: number
): Command.Lifetime | undefined => {
  if (ttl === undefined) return undefined
  if (ttl === Infinity) return { _tag: "Forever" }
  const askedAt = Math.floor(askedAtMillis / 1000)
  const until = { _tag: "Until", epochMillis: (askedAt + ttl) * 1000 } as const
  return serverTime === undefined ? until : { ...until, skewSeconds: serverTime - askedAt }
}

/** A compare-and-set if there is a token, and otherwise an `add`. */
export const storeOver = (
  key: string,
  token: CasToken | undefined,
  encodedValue: EncodedValue,
  returnToken = false
): Command.Store => ({
  _tag: "Store",
  key,
  value: encodedValue.value,
  flags: encodedValue.flags,
  lifetime: encodedValue.lifetime,
  mode: token === undefined ? "add" : "set",
  token,
  returnToken
})
