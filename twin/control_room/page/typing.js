// Fields for numbers. They are text fields, since a browser's own number field drops a comma: 61,5 would become 615.

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const NOT_A_NUMBER = "Type a number, with a point before its decimals and no comma, such as 61.5.";

/** The number in a field. If it holds none, the field says so and the result is null. */
export function typedNumber(field) {
  const text = field.value.trim();
  if (NUMBER.test(text) && Number.isFinite(Number(text))) return Number(text);
  field.setCustomValidity(NOT_A_NUMBER);
  field.reportValidity();
  return null;
}

/** Withdraw what `typedNumber` said, once the field has another text. */
export function clearComplaint(field) {
  field.setCustomValidity("");
}
