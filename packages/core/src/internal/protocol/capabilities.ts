/** Commands that some servers lack. `statsGroups` is `stats` with an argument, and `getv` is Twemcache's. */
export type Feature = "cas" | "append" | "touch" | "gat" | "stats" | "statsGroups" | "flush" | "getv"

/** What the handshake found out about a server. It decides the form in which each command is sent. */
export interface Capabilities {
  readonly protocol: "meta" | "text" | "binary"
  /** Never sent, since the server might close the connection, or parse the command's value as further commands. */
  readonly lacks: ReadonlyArray<Feature>
  /** The item size limit (memcached's -I). Undefined behind a proxy, or if the server does not report it. */
  readonly itemSize: number | undefined
  /**
   * The bytes of key and value that the server can be trusted to take. Twemcache runs the data of a larger write as
   * commands. Infinite where the limit is known, or the protocol is one that such servers lack.
   */
  readonly trustedWriteBytes: number
  readonly hasLeases: boolean
  /**
   * memcached deletes the old item when it refuses a meta write for size or memory, even a conditional one. So these
   * are sent as text where such a refusal cannot be predicted: behind the built-in proxy, and with -M (no eviction).
   */
  readonly needsTextConditionalWrites: boolean
  /** In memcached 1.6.10 to 1.6.12, `md` refuses even a valid CAS token. Also true where the version is hidden. */
  readonly needsTextConditionalDeletes: boolean
  /** A memcached that reports its settings and is not a proxy, so its settings and clock apply to the items. */
  readonly isDirect: boolean
  /** memcached with TLS (-Z) may leave the end of a large write unread until more bytes arrive. */
  readonly needsTlsFlush: boolean
  /** Some of this was inferred from a closed connection, which a network fault could also explain. */
  readonly isProvisional: boolean
}

/** What a user loses with each feature. Undefined if it is not worth logging. */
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

/** The client features that are unavailable on this server, worded for the log. */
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
