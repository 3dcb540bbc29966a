/**
 * Learns what a peer can do. An error reply is lasting evidence. A hang-up is the only answer that twemproxy gives,
 * but any broken link gives it too, so what rests on one is provisional, and never overrules better evidence.
 */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Session } from "../connection/session.ts"
import type { Feature, Capabilities } from "../protocol/capabilities.ts"
import { type Fault, refusal, unaskedReply } from "../protocol/fault.ts"
import { Input } from "../protocol/input.ts"
import { MetaProtocol } from "../protocol/meta.ts"
import { DEFAULT_ITEM_SIZE, MAX_ITEM_SIZE } from "../support/limits.ts"
import { explainHangUp, type HungUp, Prober } from "./prober.ts"
import { describe, type Description, trialsFor, tryCommand, tryMeta } from "./probes.ts"
import { type ConnectOptions, withinConnectLimit } from "./serialConnection.ts"

/** What the questions drew, for `toCapabilities` to draw conclusions from. */
interface Evidence {
  readonly protocol: Capabilities["protocol"]
  readonly description: Description | HungUp
  readonly lacks: ReadonlyArray<Feature>
  readonly hungUp: boolean
}

const settingsOf = (description: Description | HungUp): Description["settings"] =>
  description._tag === "Description" ? description.settings : undefined

const isProxy = (settings: Description["settings"]): boolean => settings?.get("proxy_enabled") === "yes"

const toCapabilities = (
  { description, hungUp, lacks: tried, protocol }: Evidence,
  options: ConnectOptions
): Capabilities => {
  const settings = settingsOf(description)
  const proxies = isProxy(settings)
  // A proxy's settings say nothing about the stores behind it.
  const store = proxies ? undefined : settings
  const lacks = new Set(tried)
  if (store?.get("cas_enabled") === "no") lacks.add("cas")
  if (description._tag === "HungUp") lacks.add("statsGroups")
  if (proxies || lacks.has("stats")) lacks.add("flush").add("getv")
  if (protocol === "binary" || hungUp) lacks.add("getv")
  const evicts = store?.get("evictions") !== "off"
  const version = description._tag === "Description" ? description.version : undefined
  return {
    protocol,
    lacks: Array.from(lacks),
    itemSize: Math.min(Number(store?.get("item_size_max")), MAX_ITEM_SIZE) || undefined,
    hasLeases: protocol === "meta" && !lacks.has("cas") && evicts,
    needsClassicConditions: proxies || !evicts,
    needsClassicDeletes: store === undefined || /^1\.6\.1[0-2](?!\d)/.test(version ?? ""),
    isStore: store !== undefined,
    needsTlsFlush: settings?.get("ssl_enabled") === "yes" || (options.isEncrypted && version !== undefined),
    isProvisional: hungUp
  }
}

/** For a text peer that is no memcached. `hangsUp`: it has already hung up on `stats settings`, so that is its way. */
const tryClassic = Effect.fnUntraced(function* (prober: Prober, hangsUp: boolean, isTrusted: boolean) {
  const trials = trialsFor(prober.key)
  const lacks: Array<Feature> = []
  let hungUp = false
  for (const [feature, request] of hangsUp ? [...trials, ["stats", { _tag: "Stats", args: "" }] as const] : trials) {
    const verdict = yield* prober.ask(tryCommand(request), hangsUp ? 1 : 2)
    if (verdict._tag === "Has") continue
    if (verdict._tag === "HungUp" && isTrusted) return yield* Effect.fail(verdict.fault)
    lacks.push(feature)
    hungUp ||= verdict._tag === "HungUp"
    yield* prober.discard
  }
  return { lacks, hungUp }
})

const gatherEvidence = Effect.fnUntraced(function* (
  prober: Prober,
  options: ConnectOptions,
  previous: Capabilities | undefined,
  mayStartOver = true
): Effect.fn.Return<Evidence, Fault, Scope> {
  const description = yield* prober.ask(describe, options.protocol === "binary" ? 1 : 2)
  const isTrusted = previous?.isProvisional === false
  if (description._tag === "HungUp" && (isTrusted || options.protocol === "binary"))
    return yield* Effect.fail(explainHangUp(description.fault))
  const settings = settingsOf(description)
  const found = { description, lacks: [], hungUp: description._tag === "HungUp" }
  if (options.protocol === "binary") return { ...found, protocol: "binary" }

  // memcached's own proxy has meta, and to try it would be to depend on one backend.
  if (isProxy(settings)) return { ...found, protocol: options.protocol === "text" ? "text" : "meta" }
  const meta = options.protocol === "text" ? undefined : yield* prober.ask(tryMeta(prober.key), found.hungUp ? 1 : 3)
  if (meta?._tag === "HungUp" && (settings !== undefined || previous?.protocol === "meta"))
    return yield* Effect.fail(meta.fault)
  if (settings !== undefined) return { ...found, protocol: meta?._tag === "Has" ? "meta" : "text" }

  // mcrouter hangs up after its refusal.
  if (meta?._tag === "Lacks") yield* prober.discard
  const tried = meta?._tag === "Has" ? { lacks: [], hungUp: false } : yield* tryClassic(prober, found.hungUp, isTrusted)
  const hungUp = found.hungUp || meta?._tag === "HungUp" || tried.hungUp
  // A peer that hangs up on what it lacks would not have answered everything since.
  if (hungUp && !tried.hungUp && mayStartOver) return yield* gatherEvidence(prober, options, previous, false)
  return { description, lacks: tried.lacks, hungUp, protocol: meta?._tag === "Has" ? "meta" : "text" }
})

const learn = (prober: Prober, options: ConnectOptions, previous: Capabilities | undefined) =>
  Effect.map(gatherEvidence(prober, options, previous), (evidence) =>
    // Settings that were told once and are refused now are more likely the same than the defaults.
    previous?.isStore && previous.protocol === evidence.protocol && settingsOf(evidence.description) === undefined
      ? previous
      : toCapabilities(evidence, options)
  )

/** Examines the peer afresh, on connections that are closed again. */
export const reexamine = (options: ConnectOptions, previous: Capabilities): Effect.Effect<Capabilities, Fault> =>
  Effect.scoped(Effect.suspend(() => withinConnectLimit(learn(new Prober(options), options, previous), options)))

/** `previous` is what the server's last connection learnt. If that is provisional it is kept, and reexamined apart. */
export const handshake = Effect.fnUntraced(
  function* (options: ConnectOptions, previous: Capabilities | undefined): Effect.fn.Return<Session, Fault, Scope> {
    const prober = new Prober(options)
    prober.greets = previous?.isProvisional === true
    const capabilities = previous?.isProvisional ? previous : yield* learn(prober, options, previous)
    if (options.protocol === "meta" && capabilities.protocol !== "meta") {
      return yield* Effect.fail(
        refusal("Unsupported", 'The server lacks the meta commands of memcached 1.6.10. Use `protocol: "auto"`.')
      )
    }
    const { channel, input, protocol } = yield* prober.connection
    if (!input.isEmpty) return yield* Effect.fail(unaskedReply)
    return {
      channel,
      protocol: capabilities.protocol === "meta" ? new MetaProtocol(capabilities) : protocol,
      input: new Input(Math.max(capabilities.itemSize ?? DEFAULT_ITEM_SIZE, options.maxItemSize), options.bytes),
      capabilities,
      versions: capabilities.lacks.includes("getv") ? "lacking" : "unasked"
    }
  },
  (effect, options) => withinConnectLimit(effect, options)
)
