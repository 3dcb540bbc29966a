/**
 * Opens a connection and detects the server's capabilities.
 *
 * An error reply is firm evidence that a command is unsupported. twemproxy and Pelikan close the connection ("hang up")
 * instead, which a network fault does too. So capabilities inferred from a hang-up are provisional, and never replace
 * ones that were confirmed without any. A probe that gets no answer, as from Pelikan's segcache, counts as a hang-up.
 *
 * - This file decides which probes to run and what follows from them. `probes.ts` has the probes themselves.
 * - `prober.ts` reconnects and retries when a probe causes a hang-up.
 * - `serialConnection.ts` connects, authenticates, and sends requests outside the pipeline.
 * - `capabilityCache.ts` keeps the result between connections, and rechecks a provisional one.
 */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Session } from "../connection/session.ts"
import type { Feature, Capabilities } from "../protocol/capabilities.ts"
import { type Fault, refusal, unsolicitedReply } from "../protocol/fault.ts"
import { Input } from "../protocol/input.ts"
import { MetaProtocol } from "../protocol/meta.ts"
import { DEFAULT_ITEM_SIZE, MAX_ITEM_SIZE } from "../support/limits.ts"
import { explainHangUp, type HungUp, Prober } from "./prober.ts"
import { fetchServerInfo, type ServerInfo, textProbes, probeCommand, probeMeta } from "./probes.ts"
import { type ConnectOptions, withConnectTimeout } from "./serialConnection.ts"

/** How often the server must hang up on a probe before the probe is blamed. Once is enough if it has hung up before. */
const TRIES = 2
const META_TRIES = 3

/** What Twemcache's headers take from a slab. It is more than memcached's take from an item. */
const SLAB_OVERHEAD = 96

interface Findings {
  readonly protocol: Capabilities["protocol"]
  readonly info: ServerInfo | HungUp
  readonly lacks: ReadonlyArray<Feature>
  readonly hungUp: boolean
}

const settingsOf = (info: ServerInfo | HungUp): ServerInfo["settings"] =>
  info._tag === "ServerInfo" ? info.settings : undefined

const isProxy = (settings: ServerInfo["settings"]): boolean => settings?.get("proxy_enabled") === "yes"

/** The reason for each rule is documented on its field of `Capabilities`. */
const toCapabilities = (
  { info, hungUp, lacks: probedLacks, protocol }: Findings,
  options: ConnectOptions
): Capabilities => {
  const settings = settingsOf(info)
  const isBuiltInProxy = isProxy(settings)
  // The built-in proxy reports its own settings, which say nothing about the servers behind it.
  const ownSettings = isBuiltInProxy ? undefined : settings
  const lacks = new Set(probedLacks)
  if (ownSettings?.get("cas_enabled") === "no") lacks.add("cas")
  if (info._tag === "HungUp") lacks.add("statsGroups")
  // These two are not probed. The built-in proxy, and the servers without `stats` (twemproxy, Pelikan), lack them.
  if (isBuiltInProxy || lacks.has("stats")) lacks.add("flush").add("getv")
  // Twemcache's `getv` is probed later, among real calls, so it is ruled out on a server that hangs up. Binary has none.
  if (protocol === "binary" || hungUp) lacks.add("getv")
  const evicts = ownSettings?.get("evictions") !== "off"
  const itemSize = Number(ownSettings?.get("item_size_max"))
  const version = info._tag === "ServerInfo" ? info.version : undefined
  const slabSize =
    (info._tag === "ServerInfo" ? info.slabSize : undefined) ?? Math.min(DEFAULT_ITEM_SIZE, options.maxItemSize)
  return {
    protocol,
    lacks: Array.from(lacks),
    itemSize: itemSize ? Math.min(itemSize, MAX_ITEM_SIZE) : undefined,
    trustedWriteBytes: protocol === "text" && settings === undefined ? slabSize - SLAB_OVERHEAD : Infinity,
    // A lease needs a CAS token, which -C disables, and room for a placeholder, which a full server with -M lacks.
    hasLeases: protocol === "meta" && !lacks.has("cas") && evicts,
    needsTextConditionalWrites: isBuiltInProxy || !evicts,
    needsTextConditionalDeletes: ownSettings === undefined || /^1\.6\.1[0-2](?!\d)/.test(version ?? ""),
    isDirect: ownSettings !== undefined,
    needsTlsFlush: settings?.get("ssl_enabled") === "yes" || (options.isEncrypted && version !== undefined),
    isProvisional: hungUp
  }
}

/** For a server that did not report memcached's settings. If it hung up instead, it may lack `stats` altogether. */
const probeTextCommands = Effect.fnUntraced(function* (prober: Prober, hungUpOnInfo: boolean, wasConfirmed: boolean) {
  const probes = textProbes(prober.key)
  if (hungUpOnInfo) probes.push(["stats", { _tag: "Stats", args: "" }])
  const lacks: Array<Feature> = []
  let hungUp = false
  for (const [feature, request] of probes) {
    const result = yield* prober.run(probeCommand(request), hungUpOnInfo ? 1 : TRIES)
    if (result._tag === "Supported") continue
    if (result._tag === "HungUp" && wasConfirmed) return yield* Effect.fail(result.fault)
    lacks.push(feature)
    hungUp ||= result._tag === "HungUp"
    yield* prober.discard
  }
  return { lacks, hungUp }
})

const runProbes = Effect.fnUntraced(function* (
  prober: Prober,
  options: ConnectOptions,
  previous: Capabilities | undefined,
  mayStartOver = true
): Effect.fn.Return<Findings, Fault, Scope> {
  const isBinary = options.protocol === "binary"
  // A server that once completed the handshake is never downgraded for a hang-up. The connection attempt fails instead.
  const wasConfirmed = previous?.isProvisional === false
  prober.givesUpOnSilence = !wasConfirmed && !isBinary
  const info = yield* prober.run(fetchServerInfo, isBinary ? 1 : TRIES)
  const hungUpOnInfo = info._tag === "HungUp"
  if (hungUpOnInfo && (wasConfirmed || isBinary)) return yield* Effect.fail(explainHangUp(info.fault))
  const settings = settingsOf(info)
  // memcached answers every probe.
  if (settings !== undefined) prober.givesUpOnSilence = false
  const lacksNothing = { info, lacks: [], hungUp: false }
  if (isBinary) return { ...lacksNothing, protocol: "binary" }
  // The built-in proxy always supports meta, and a probe would make the handshake depend on one backend.
  if (isProxy(settings)) return { ...lacksNothing, protocol: options.protocol === "text" ? "text" : "meta" }

  const meta =
    options.protocol === "text" ? undefined : yield* prober.run(probeMeta(prober.key), hungUpOnInfo ? 1 : META_TRIES)
  // Neither memcached nor a server that had meta before hangs up on this probe, so the network is at fault.
  if (meta?._tag === "HungUp" && (settings !== undefined || previous?.protocol === "meta"))
    return yield* Effect.fail(meta.fault)
  const protocol = meta?._tag === "Supported" ? "meta" : "text"
  if (settings !== undefined) return { ...lacksNothing, protocol }

  // mcrouter rejects a meta command with an error, and then hangs up.
  if (meta?._tag === "Unsupported") yield* prober.discard
  const text = protocol === "meta" ? lacksNothing : yield* probeTextCommands(prober, hungUpOnInfo, wasConfirmed)
  const hungUpEarlier = hungUpOnInfo || meta?._tag === "HungUp"
  // A server that hangs up on unsupported commands would do so on a text probe too, so this was probably the network.
  if (hungUpEarlier && !text.hungUp && mayStartOver) return yield* runProbes(prober, options, previous, false)
  return { info, lacks: text.lacks, hungUp: hungUpEarlier || text.hungUp, protocol }
})

const detectCapabilities = (prober: Prober, options: ConnectOptions, previous: Capabilities | undefined) =>
  Effect.map(runProbes(prober, options, previous), (findings) =>
    // If a server reported its settings before and refuses now, the old ones are a better guess than the defaults.
    previous?.isDirect && previous.protocol === findings.protocol && settingsOf(findings.info) === undefined
      ? previous
      : toCapabilities(findings, options)
  )

/** Detects the capabilities again, on temporary connections. */
export const recheck = Effect.fnUntraced(function* (options: ConnectOptions, previous: Capabilities) {
  return yield* withConnectTimeout(detectCapabilities(new Prober(options), options, previous), options)
}, Effect.scoped)

const noMeta = refusal("Unsupported", 'The server lacks the meta commands of memcached 1.6.10. Use `protocol: "auto"`.')

/**
 * `previous` is from the server's last connection. If it is provisional it is reused without probing, as probing such a
 * server takes several connections. `CapabilityCache` rechecks it in the background.
 */
export const handshake = Effect.fnUntraced(
  function* (options: ConnectOptions, previous: Capabilities | undefined): Effect.fn.Return<Session, Fault, Scope> {
    const prober = new Prober(options)
    // With no probes, nothing else would show that the server answers.
    prober.verifiesConnections = previous?.isProvisional === true
    const capabilities = previous?.isProvisional ? previous : yield* detectCapabilities(prober, options, previous)
    if (options.protocol === "meta" && capabilities.protocol !== "meta") return yield* Effect.fail(noMeta)
    const { channel, input, protocol } = yield* prober.connection
    if (!input.isEmpty) return yield* Effect.fail(unsolicitedReply)
    return {
      channel,
      protocol: capabilities.protocol === "meta" ? new MetaProtocol(capabilities) : protocol,
      input: new Input(Math.max(capabilities.itemSize ?? DEFAULT_ITEM_SIZE, options.maxItemSize), options.bytes),
      capabilities,
      twemcacheSupport: capabilities.lacks.includes("getv") ? "unsupported" : "unknown",
      trustedWriteBytes: capabilities.trustedWriteBytes,
      isProbing: false
    }
  },
  (effect, options) => withConnectTimeout(effect, options)
)
