import * as MemcachedError from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { type Call, noTiming } from "../backend/call.ts"
import { MAX_UNSLICED_READS } from "../backend/slices.ts"
import type { Pipeline } from "../connection/pipeline.ts"
import type { Request } from "../protocol/protocol.ts"
import type { Sequencer } from "./sequencer.ts"

/** The target size of a slice's replies, which is about the most that another call has to wait behind. */
const SLICE_BYTES = 1024 * 1024

/** The number of reads in a slice until the size of the server's values has been measured. */
export const INITIAL_SLICE_READS = MAX_UNSLICED_READS

/** Caps a batch's first slice, since its values may be larger than the previous batch's. */
const MAX_FIRST_SLICE_READS = 128
const MIN_SLICE_READS = 2

/** The state that all batch readers of one server share. */
export interface ReadTarget {
  readonly pipeline: Pipeline
  /** Accepts calls even while the server is closing, which `submit` does not. */
  readonly sequencer: Sequencer
  readonly submit: (request: Request, call: Call) => void
  /** The reads that fill a slice, as last measured. */
  readsPerSlice: number
}

/**
 * Sends one batch's reads to one server in slices, so that other calls can get in between. Slices are sized by the
 * bytes that come back. The next is sent when half of the current one is answered, which keeps the connection busy.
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

  /** Counts a call into the slice, and observes it if it is the middle one. */
  #counted(call: Call): Call {
    return ++this.#sentInSlice === Math.ceil(this.#sliceSize / 2) ? call.observedBy(this) : call
  }

  /** Called with the answer to the middle call of a slice. Sends the next slice. */
  observe(answer: Answer): void {
    const readTarget = this.#readTarget
    const { pipeline } = readTarget
    const replies = pipeline.receivedReplies - this.#repliesBefore
    const bytes = pipeline.progress.totalBytes - this.#bytesBefore
    if (replies > 0) readTarget.readsPerSlice = Math.max(MIN_SLICE_READS, Math.floor((SLICE_BYTES * replies) / bytes))
    this.#beginSlice(readTarget.readsPerSlice)
    // Fail the rest of the batch now. Otherwise a frozen server would cost one timeout for every slice.
    if (answer._tag === "MemcachedError" && (pipeline.session === undefined || MemcachedError.isUnreachable(answer)))
      for (const { call } of this.#held.splice(0)) call.settle(answer, noTiming)
    // Straight to the sequencer: these reads were already accepted, so a closing server must not refuse them.
    for (const { call, request } of this.#held.splice(0, this.#sliceSize))
      readTarget.sequencer.submit(request, this.#counted(call))
  }
}
