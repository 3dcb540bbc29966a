import type { Lifetime } from "../../Command.ts"

/** memcached reads anything larger as a Unix time. */
export const MAX_RELATIVE_SECONDS = 30 * 24 * 60 * 60

/** memcached truncates an expiry time to 32 signed bits, so later times are clamped to January 2038. */
export const MAX_UNIX_TIME = 0x7fff_ffff

/** A Unix time in January 1970. A negative TTL means the same, but makes twemproxy close the connection. */
export const EXPIRED = MAX_RELATIVE_SECONDS + 1

/**
 * The expiry field for a lifetime. An absolute time within 30 days is sent as a relative one, so that the server's
 * clock need not agree with ours. If the skew between the clocks is known, the exact server time is sent instead.
 */
export const exptime = (lifetime: Lifetime, nowMillis: () => number): number => {
  if (lifetime._tag === "Forever") return 0
  if (lifetime._tag === "Until" && lifetime.skewSeconds !== undefined) {
    const instant = Math.ceil(lifetime.epochMillis / 1000 + lifetime.skewSeconds)
    return instant > EXPIRED ? Math.min(instant, MAX_UNIX_TIME) : EXPIRED
  }
  const millis = lifetime._tag === "For" ? lifetime.millis : lifetime.epochMillis - nowMillis()
  if (!(millis > 0)) return EXPIRED
  const seconds = Math.ceil(millis / 1000)
  return seconds <= MAX_RELATIVE_SECONDS ? seconds : Math.min(Math.ceil((nowMillis() + millis) / 1000), MAX_UNIX_TIME)
}
