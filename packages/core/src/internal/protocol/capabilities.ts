/** Commands that some peers lack. `statsGroups` is `stats` with an argument. */
export type Feature = "cas" | "append" | "touch" | "gat" | "stats" | "statsGroups" | "flush" | "getv"

/** All that a handshake has learnt about the other end. Each command picks its safe form from this. */
export interface Capabilities {
  readonly protocol: "meta" | "text" | "binary"
  /** What would be refused, cost the connection, or have its value run as commands. */
  readonly lacks: ReadonlyArray<Feature>
  /** The stores' -I, where it is known. */
  readonly itemSize: number | undefined
  readonly hasLeases: boolean
  /** A meta write that is refused for size or memory deletes the old item. True where that could not be foreseen. */
  readonly needsTextConditionalWrites: boolean
  /** Before 1.6.13, `md` refuses even the right token. */
  readonly needsTextConditionalDeletes: boolean
  /** Whether this is a memcached that holds the items itself, so that its settings and its clock are theirs. */
  readonly isDirect: boolean
  /** memcached over TLS may leave the end of a large write unread until more bytes arrive. */
  readonly needsTlsFlush: boolean
  /** Some of this was concluded from a hang-up, which a passing fault can give too. */
  readonly isProvisional: boolean
}

const FEATURE_NAMES: Record<Feature, string | undefined> = {
  cas: "tokens, and with them update and all conditional calls",
  append: "append and prepend",
  touch: "touch",
  gat: "getAndTouch",
  stats: "stats",
  flush: "flushAll",
  statsGroups: undefined,
  getv: undefined
}

/** What the client cannot offer on this peer, in a user's words. */
export const unavailableOn = (capabilities: Capabilities): ReadonlyArray<string> =>
  [
    !capabilities.hasLeases && "leases for getOrLoad",
    capabilities.protocol !== "meta" && "the TTL that update and repairs keep, early refresh and markStale",
    capabilities.protocol === "text" && "the new token in Stored",
    capabilities.protocol === "meta" &&
      capabilities.needsTextConditionalWrites &&
      "the new token of a conditional write",
    ...capabilities.lacks.map((feature) => FEATURE_NAMES[feature])
  ].filter((name) => typeof name === "string")
