import type { Search } from './search.js';
import { textBefore } from './syntax.js';

/** Visa, Mastercard, American Express, Diners Club, JCB, Discover, UnionPay, Maestro and Mir. */
const ISSUED =
  /^(?:4\d{12}(?:\d{3}){0,2}|(?=\d{16}$)(?:5[1-5]|222[1-9]|22[3-9]|2[3-6]|27[01]|2720|220[0-4])\d+|3[47]\d{13}|3(?:0[0-5]|[689]\d)\d{11,16}|35(?:2[89]|[3-8]\d)\d{12,15}|(?:6011|64[4-9]\d|6[25]\d\d|50(?:18|20|38)|5893|6304|67(?:59|6[1-3]))\d{12,15})$/;
/** Digits in a card's groups, or in one run. Either may not be part of a longer id or an IBAN. */
const CANDIDATE =
  /(?<!\w|\d\.|\w-|\b[A-Z]{2}\d\d )(?:\d{4}([ -])(?:\d{6}\1\d{4,5}|\d{4}\1\d{4}\1\d{4}(\1\d{3}\b)?)|\d{13,19})(?!\w|-\w)/g;
const CARD_WORD =
  /(?<![a-z])(?:(?:credit|debit|master)?cards?|cardholder|pan|cc|visa|amex|jcb|diners|maestro|unionpay)(?![a-z])/i;

export function isCardNumber(value: string): boolean {
  const digits = value.length <= 23 ? value.replace(/[ -]/g, '') : '';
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
  search.each(CANDIDATE, ({ 0: candidate, 1: separator, 2: lastGroup = '', index }, end) => {
    // Three further digits may be the card's own, or a security code.
    const isCard =
      isCardNumber(candidate) ||
      isCardNumber(candidate.slice(0, candidate.length - lastGroup.length));
    if (!isCard) return;
    const beside = `${textBefore(text, index, 32)} ${text.slice(end, end + 16)}`;
    if (separator || CARD_WORD.test(beside.replace(/(?<=[a-z])(?=[A-Z])/g, ' ')))
      search.hide(index, end);
  });
}
