// Samples mark each secret with « and », so that one text gives both the input and the result.
export const S = 'zq81Hx77wv';
export const MASK = '[REDACTED]';

export const unmarked = (sample) => sample.replace(/[«»]/g, '');
export const masked = (sample) => sample.replace(/«[^»]*»/g, MASK);
