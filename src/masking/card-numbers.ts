import type { Search } from './search.js';
import { textBefore } from './syntax.js';

/** Visa, Mastercard, American Express, Diners Club, JCB, Discover, UnionPay, Maestro and Mir. */
const ISSUED =
  /^(?:4\d{12}(?:\d{3}){0,2}|(?=\d{16}$)(?:5[1-5]|222[1-9]|22[3-9]|2[3-6]|27[01]|2720|220[0-4])\d+|3[47]\d{13}|3(?:0[0-5]|[689]\d)\d{11,16}|35(?:2[89]|[3-8]\d)\d{12,15}|(?:6011|64[4-9]\d|6[25]\d\d|50(?:18|20|38)|5893|6304|67(?:59|6[1-3]))\d{12,15})$/;
/** A first digit that is in no longer id, and the rest: in a card's groups, or in one run. */
const CANDIDATE =
  /[2-6](?<!(?<!\\)\w.|\d\..|\w-.)(?=(\d{3}([ +-])(?:\d{6}\2\d{4,5}|\d{4}\2\d{4}\2\d{4}(\2\d{3}\b)?)|\d{12,18})(?!\w|-\w))/g;
/** Groups that go on from another, as in an IBAN or a parcel's number, are no card's. */
const EARLIER_GROUP = /\b(?:[A-Z]{2}|\d\d)\d\d $/;
const CARD_WORD =
  /(?<![a-z])(?:(?:credit|debit|master)?cards?|cardholder|pan|cc|visa|amex|jcb|diners|maestro|unionpay)(?![a-z])/i;

export function isCardNumber(value: string): boolean {
  const digits = value.length <= 23 ? value.replace(/[ +-]/g, '') : '';
  if (!ISSUED.test(digits)) return false;
  let sum = 0;
  for (const [place, digit] of [...digits].reverse().entries()) {
    const weighted = Number(digit) * (1 + (place % 2));
    sum += weighted > 9 ? weighted - 9 : weighted;
  }
  return sum % 10 === 0;
}

/** One in ten long ids has a valid check digit, so a run of digits also needs a card word beside it. */
export function findCardNumbers(search: Search): void {
  const { text } = search;
  search.each(CANDIDATE, ({ 0: first, 1: rest, 2: separator, 3: lastGroup = '', index }) => {
    const number = first + rest;
    // Three further digits may be the card's own, or a security code.
    const shorter = number.slice(0, number.length - lastGroup.length);
    if (!isCardNumber(number) && !(lastGroup && isCardNumber(shorter))) return;
    const [before, end] = [textBefore(text, index, 32), index + number.length];
    const beside = `${before} ${text.slice(end, end + 32)}`.replace(/(?<=[a-z])(?=[A-Z])/g, ' ');
    if ((separator && !EARLIER_GROUP.test(before)) || CARD_WORD.test(beside))
      search.hide(index, end);
  });
}
