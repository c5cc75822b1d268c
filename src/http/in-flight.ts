interface Link<Member> {
  member: Member | undefined;
  previous: Link<Member>;
  next: Link<Member>;
}

/**
 * A ring of the requests that have not ended. A Set that keeps changing would hold on to former
 * members, and so to their requests and responses, until a full garbage collection.
 */
export class InFlight<Member> {
  readonly #start = { member: undefined } as Link<Member>;

  constructor() {
    this.#start.previous = this.#start.next = this.#start;
  }

  /** Returns the function that removes the member, which may be called more than once. */
  add(member: Member): () => void {
    const link = { member, previous: this.#start.previous, next: this.#start } as Link<Member>;
    link.previous.next = link.next.previous = link;
    return () => {
      link.previous.next = link.next;
      link.next.previous = link.previous;
      link.previous = link.next = link;
    };
  }

  /** Oldest first. */
  list(): Member[] {
    const members: Member[] = [];
    for (let link = this.#start.next; link !== this.#start; link = link.next)
      members.push(link.member as Member);
    return members;
  }
}
