import * as MemcachedError from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { type Call, noTiming } from "../backend/call.ts"
import type { Pipeline } from "../connection/pipeline.ts"
import type { Request } from "../protocol/protocol.ts"
import type { Sequencer } from "./sequencer.ts"

/** About the most that a small call should find ahead of it. */
const SLICE_BYTES = 1024 * 1024

/** A batch's first slice, while nothing is known of the server's values. */
export const INITIAL_SLICE_READS = 32

/** The first slice at most, as this batch's values may be larger than the last one's. */
const MAX_FIRST_SLICE_READS = 128
const MIN_SLICE_READS = 2

/** What the lanes to one server have in common. */
export interface ReadTarget {
  readonly pipeline: Pipeline
  /** Takes calls even while the server is closing. */
  readonly sequencer: Sequencer
  readonly submit: (request: Request, call: Call) => void
  /** The reads that fill a slice, as last measured. */
  readsPerSlice: number
}

/**
 * One batch's reads from one server. They go in slices that are sized by the bytes which come back, so that other calls
 * get in between. The next slice is sent when half of the last is answered, which keeps the link busy.
 */
export class BatchReader {
  readonly #readTarget: ReadTarget
  readonly #held: Array<{ readonly request: Request; readonly call: Call }> = []
  #sliceSize = 0
  #sentInSlice = 0
  #bytesBefore = 0
  #repliesBefore = 0

  constructor(readTarget: ReadTarget) {
    this.#readTarget = readTarget
    this.#beginSlice(Math.min(readTarget.readsPerSlice, MAX_FIRST_SLICE_READS))
  }

  submit(request: Request, call: Call): void {
    if (this.#sentInSlice === this.#sliceSize) this.#held.push({ request, call })
    else this.#readTarget.submit(request, this.#counted(call))
  }

  #beginSlice(size: number): void {
    const { progress, receivedReplies } = this.#readTarget.pipeline
    this.#sliceSize = size
    this.#sentInSlice = 0
    this.#bytesBefore = progress.totalBytes
    this.#repliesBefore = receivedReplies
  }

  #counted(call: Call): Call {
    return ++this.#sentInSlice === Math.ceil(this.#sliceSize / 2) ? call.observedBy(this) : call
  }

  /** Sees the answer in the middle of a slice. */
  observe(answer: Answer): void {
    const readTarget = this.#readTarget
    const { pipeline } = readTarget
    const replies = pipeline.receivedReplies - this.#repliesBefore
    const bytes = pipeline.progress.totalBytes - this.#bytesBefore
    if (replies > 0) readTarget.readsPerSlice = Math.max(MIN_SLICE_READS, Math.floor((SLICE_BYTES * replies) / bytes))
    this.#beginSlice(readTarget.readsPerSlice)
    // Or a frozen server would cost one timeout for every slice.
    if (answer._tag === "MemcachedError" && (pipeline.session === undefined || MemcachedError.isUnreachable(answer)))
      for (const { call } of this.#held.splice(0)) call.settle(answer, noTiming)
    // Straight into the queue: these were asked for before any closing began.
    for (const { call, request } of this.#held.splice(0, this.#sliceSize))
      readTarget.sequencer.submit(request, this.#counted(call))
  }
}
