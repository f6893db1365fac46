/** Reads YAML within limits. It stops at the first mistake, since the library spends much time and memory on each. */
import { quoted, Refusal } from '@wanopt/config';
import { Composer, CST, Lexer, type LineCounter, type ParsedNode, Parser } from 'yaml';

const MAX_DEPTH = 16;
/** The largest configuration has about 75,000 values, and as many indicators. Layout is spaces and comments. */
const MAX_TOKENS = { content: 200_000, layout: 1_000_000 };
const LAYOUT = ['space', 'newline', 'comment'];
/** Others, such as `!!omap`, are of no use in a configuration, and some take quadratic time. */
const PLAIN_TAG = /^!(!(str|int|float|bool|null|map|seq))?$/;

type Position = number | [number, number] | { offset: number };

function* tokensOf(text: string, lines: LineCounter): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  const counts = { content: 0, layout: 0 };
  const refuse = (cause: string): never => {
    throw new Refusal(`line ${lines.linePos(parser.offset).line}: ${cause}`);
  };
  let isScalarText = false;
  lines.addNewLine(0);
  for (const source of new Lexer().lex(text)) {
    // The lexer announces a plain scalar, whose text may then look like anything.
    const type = isScalarText ? 'text' : (CST.tokenType(source) ?? 'unknown');
    isScalarText = source === CST.SCALAR && !isScalarText;
    const kind = LAYOUT.includes(type) ? 'layout' : 'content';
    if (!isScalarText && ++counts[kind] > MAX_TOKENS[kind])
      refuse('this has more in it than any configuration can. Check that it is the right file.');
    if (type === 'tag' && !PLAIN_TAG.test(source)) refuse(`the tag ${quoted(source)} is not read. Leave it out.`);
    yield* parser.next(source);
    if (parser.stack.length > MAX_DEPTH) refuse('this is nested too deeply to be a configuration. Check the file.');
  }
  yield* parser.end();
}

/** The root of the one document in `text`. Throws a `Refusal` that names the line. */
export function readYaml(text: string, lines: LineCounter): ParsedNode | null {
  let first: Refusal | undefined;
  const refuse = (at: Position, cause: string): never => {
    const offset = typeof at === 'number' ? at : Array.isArray(at) ? at[0] : at.offset;
    // The composer catches what is thrown within it, and reports that as a further mistake.
    first ??= new Refusal(
      `line ${lines.linePos(offset).line}: this is neither YAML nor JSON. ${quoted(cause).slice(1, -1)}.`,
    );
    throw first;
  };
  const composer = new Composer({ schema: 'core', resolveKnownTags: false, uniqueKeys: false });
  // It has no option for this.
  Object.assign(composer, {
    onError: (at: Position, _code: string, message: string, isWarning?: boolean) => isWarning || refuse(at, message),
  });
  let hasDocument = false;
  const checked = function* (): Generator<CST.Token> {
    for (const token of tokensOf(text, lines)) {
      if (token.type === 'error') refuse(token, `${token.message}: ${token.source.slice(0, 20)}`);
      if (token.type === 'document' && hasDocument) refuse(token, 'a second document starts here');
      hasDocument ||= token.type === 'document';
      yield token;
    }
  };
  const [document] = [...composer.compose(checked(), true, text.length)];
  const [error] = document!.errors;
  return error ? refuse(error.pos, error.message) : document!.contents;
}
