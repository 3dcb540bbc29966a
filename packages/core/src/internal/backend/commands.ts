import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type * as Reply from "../../Reply.ts"
import type { Draft } from "../formats/values.ts"

export const carriesValue = (command: Command.Command): command is Command.Store | Command.Upsert =>
  command._tag === "Store" || command._tag === "Upsert"

export const deleteOf = (key: string, token?: CasToken): Command.Delete => ({ _tag: "Delete", key, token })

/**
 * The server tells whole seconds, so a write after its next tick would add one to the item's life, again and again for
 * a busy key. Counting from the start of the second in which the read was sent takes one off just as often.
 */
export const remainingLifetime = (
  { ttl }: Pick<Reply.Hit, "ttl">,
  askedAtMillis: number
): Command.Lifetime | undefined => {
  if (ttl === undefined) return undefined
  return ttl === Infinity
    ? { _tag: "Forever" }
    : { _tag: "Until", epochMillis: (Math.floor(askedAtMillis / 1000) + ttl) * 1000 }
}

/** Writes over the item that has the token, or where there is none. */
export const storeOver = (
  key: string,
  token: CasToken | undefined,
  draft: Draft,
  returnToken = false
): Command.Store => ({
  _tag: "Store",
  key,
  value: draft.value,
  flags: draft.flags,
  lifetime: draft.lifetime,
  mode: token === undefined ? "add" : "set",
  token,
  returnToken
})
