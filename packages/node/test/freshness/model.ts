/** The database of the freshness test, and the judge of what the cache serves from it. */
import type { Effect } from "effect"

export interface Process {
  readonly name: string
  readonly hasLeases: boolean
  /** How many of its invalidations are pending. */
  readonly pending: Effect.Effect<number>
}

/** One run of a loader. It is active until the call that started it has ended. */
export interface Load {
  readonly process: Process
  readonly records: ReadonlyArray<string>
  readonly isTagged: boolean
  /** Another process has edited one of its records while it was active. */
  isOverlapped: boolean
  /** A server has lost keys while it was active. */
  sawLoss: boolean
}

/** What is cached: the version of each record that it shows, and the loads that built it. */
export interface Value {
  readonly versions: Readonly<Record<string, number>>
  readonly loads: ReadonlyArray<number>
}

/** An invalidation that has succeeded. */
export interface Told {
  readonly process: Process
  readonly version: number
  readonly at: number
  /** From when it binds the other processes. */
  bindsOthersAt: number
}

export class Model {
  readonly versions = new Map<string, number>()
  readonly loads: Array<Load> = []
  readonly active = new Set<Load>()
  /** By the kind of item and the record. */
  readonly #told = new Map<string, Array<Told>>()
  lossesUnderWay = 0
  checked = 0
  excused = 0
  violation: string | undefined

  edit(process: Process, record: string): number {
    this.versions.set(record, (this.versions.get(record) ?? 0) + 1)
    for (const load of this.active) load.isOverlapped ||= load.process !== process && load.records.includes(record)
    return this.versions.get(record)!
  }

  noteTold(kind: string, record: string, process: Process, version: number): Told {
    const told = { process, version, at: performance.now(), bindsOthersAt: Infinity }
    this.#told.set(`${kind} ${record}`, [...(this.#told.get(`${kind} ${record}`) ?? []).slice(-50), told])
    return told
  }

  beginLoad(process: Process, records: ReadonlyArray<string>, isTagged: boolean): readonly [Load, Value] {
    const load = { process, records, isTagged, isOverlapped: false, sawLoss: this.lossesUnderWay > 0 }
    this.active.add(load)
    const versions = Object.fromEntries(records.map((record) => [record, this.versions.get(record) ?? 0]))
    return [load, { versions, loads: [this.loads.push(load) - 1] }]
  }

  beginLoss(): void {
    this.lossesUnderWay++
    for (const load of this.active) load.sawLoss = true
  }

  /** `maxAgeMillis` is how old a local copy may be, which excuses another process's invalidation and never its own. */
  judge(kind: string, reader: Process, startedAt: number, maxAgeMillis: number, value: Value): void {
    this.checked++
    for (const [record, version] of Object.entries(value.versions)) {
      const missed = this.#told
        .get(`${kind} ${record}`)
        ?.find(
          (told) =>
            told.version > version &&
            (told.process === reader ? told.at : told.bindsOthersAt + maxAgeMillis) < startedAt
        )
      if (missed === undefined) continue
      if (value.loads.some((id) => isWithinLimits(this.loads[id]!))) this.excused++
      else {
        const age = Math.round(startedAt - missed.at)
        this.violation ??= `${reader.name} was served an old value: the ${kind} of ${record} had version ${version}, ${age} ms after ${missed.process.name} invalidated it for version ${missed.version}`
      }
    }
  }
}

/** The two stated limits: a load without a lease, and a tag whose key does not outlive the load. */
const isWithinLimits = ({ isOverlapped, isTagged, process, sawLoss }: Load): boolean =>
  isOverlapped && (isTagged ? sawLoss : !process.hasLeases)
