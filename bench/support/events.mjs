// Four kinds of event. Each call makes a new one, with another actor and other values.

const AGENTS = [
  'Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0',
  'Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/605.1.15 Safari/605.1.15',
  'billing-cli/4.2.1',
];
const PLANS = ['starter', 'team', 'business', 'enterprise'];

const pick = (list, n) => list[n % list.length];
const actorOf = (n) => ({
  actorUID: `u_${(n * 7919) % 50_021}`,
  ip: `192.0.2.${(n % 250) + 1}`,
  userAgent: pick(AGENTS, n),
});
const accountOf = (n, version) => ({
  name: `Account ${n}`,
  plan: pick(PLANS, n + version),
  seats: 5 + (n % 40) + version,
  billing: { country: 'NL', currency: 'EUR', dueDay: (n % 28) + 1 },
  features: ['sso', 'export'],
  apiKey: `k_${n.toString(36)}${version}c0ffee`,
});

export const KINDS = {
  small: (n) => ({
    action: pick(['InvoiceViewed', 'InvoiceSent', 'InvoiceVoided'], n),
    entity: 'invoice',
    entityId: `inv_${n}`,
    outcome: 'success',
    actor: actorOf(n),
    context: { amount: (n % 9000) + 0.5, currency: 'EUR', automated: n % 5 === 0 },
  }),
  text: (n) => ({
    action: 'WebhookReplayed',
    entity: 'webhook',
    entityId: `wh_${n}`,
    outcome: 'success',
    actor: actorOf(n),
    context: {
      target: `https://shop.example/hooks/orders/${n}?attempt=${n % 7}&source=console`,
      note: `Replayed for https://support.example/tickets/${n % 977} after a time-out`,
      payload: JSON.stringify({
        order: `o-${n}`,
        status: pick(['paid', 'shipped'], n),
        lines: [{ sku: `s-${n % 311}`, quantity: (n % 4) + 1 }],
        receipt: `https://shop.example/receipts/${n}`,
        ...(n % 10 === 0 && { accessToken: `t${n.toString(36)}f00dfeed` }),
      }),
    },
  }),
  change: (n) => ({
    action: 'AccountUpdated',
    entity: 'account',
    entityId: `acc_${n}`,
    outcome: 'success',
    actor: actorOf(n),
    before: accountOf(n, 0),
    after: accountOf(n, 1),
  }),
  failure: (n) => ({
    action: 'PaymentCaptured',
    entity: 'payment',
    entityId: `pay_${n}`,
    actor: actorOf(n),
    error: new Error(`The capture of pay_${n} failed`, {
      cause: Object.assign(new Error(`connect ETIMEDOUT 192.0.2.${n % 250}:443`), {
        code: 'ETIMEDOUT',
      }),
    }),
    context: { amount: n % 9000, attempt: n % 3 },
  }),
};
