#include "outfeed/config/syntax.h"

#include "outfeed/base/file.h"
#include "outfeed/config/keys.h"
#include "outfeed/config/variables.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum {
    INCLUDE_DEPTH_LIMIT = 10,
    GROUP_DEPTH_LIMIT = 100,
    FILE_LIMIT = 10000,
    TEXT_LIMIT = 16 * 1024 * 1024, /* of all files, and again of all expansions */
};

/* A stray word may be part of a password, so no message here quotes one. */
struct parser {
    struct report *report;
    struct variables variables;
    struct scope *open[GROUP_DEPTH_LIMIT + 1]; /* a scope may end in another file, as in innfeed */
    size_t depth;
    size_t file_count, text_read, text_expanded;
    const char *sought;
    bool mentioned;
};

struct source {
    struct parser *parser;
    const char *path;
    int include_depth;
    struct lexer lexer;
    struct text token;
    struct text place; /* of the statement being read */
};

static void parse_file(struct parser *parser, const char *path, const char *place, int depth);

static struct scope *new_scope(const char *peer, const char *place)
{
    struct scope *scope = memory_zeroed(sizeof *scope);
    scope->peer = peer != NULL ? memory_string(peer) : NULL;
    scope->place = memory_string(place);
    return scope;
}

static enum token_kind next(struct source *source, bool in_value)
{
    return lexer_next(&source->lexer, in_value, &source->token);
}

static void fail(struct source *source, const char *expected)
{
    report_error(source->parser->report, source->place.data, "expected %s", expected);
    lexer_skip_line(&source->lexer);
}

/* The token with its variables replaced. Files that define none keep innfeed's meaning. */
static char *expand(struct source *source)
{
    struct parser *parser = source->parser;
    const char *rest = source->token.data, *start;
    struct text result = {0};
    while (parser->variables.count > 0 && (start = strstr(rest, "${")) != NULL) {
        bool escaped = start > rest && start[-1] == '$';
        text_add(&result, rest, (size_t)(start - rest));
        if (escaped) {
            text_add_string(&result, "{");
            rest = start + 2;
            continue;
        }
        struct span name = {start + 2, strcspn(start + 2, "}\n")};
        const char *value = variables_find(&parser->variables, name);
        rest = "";
        if (name.data[name.length] != '}') {
            report_error(parser->report, source->place.data, "expected } after ${");
        } else if (value == NULL) {
            report_error(parser->report, source->place.data, "${%.*s} is not defined",
                         SPAN_ARGS(span_head(name, 60)));
        } else if (result.length + strlen(value) > EXPANSION_LIMIT ||
                   parser->text_expanded > TEXT_LIMIT) {
            report_error(parser->report, source->place.data, "variables expand past the limit");
        } else {
            text_add_string(&result, value);
            parser->text_expanded += strlen(value);
            rest = name.data + name.length + 1;
        }
    }
    text_add_string(&result, rest);
    return result.data;
}

/* A password is taken as it stands, unless all of it is one ${name} that is defined. */
static char *expand_secret(struct source *source)
{
    struct span token = text_span(&source->token);
    const char *value = NULL;
    if (span_starts(token, "${") && token.data[token.length - 1] == '}')
        value = variables_find(&source->parser->variables,
                               (struct span){token.data + 2, token.length - 3});
    return memory_string(value != NULL ? value : token.data);
}

/* A value may stand on a later line than its key, but then must not be the next statement. */
static bool has_value(struct source *source)
{
    struct lexer ahead = source->lexer;
    enum token_kind kind = lexer_next(&ahead, true, &source->token);
    if (kind == TOKEN_END || kind == TOKEN_CLOSE)
        return false;
    if (ahead.line == source->lexer.line || kind != TOKEN_WORD)
        return true;
    struct span word = text_span(&source->token);
    if (span_is_nocase(word, "peer") || span_is_nocase(word, "group") ||
        span_is_nocase(word, "$INCLUDE") || span_is_nocase(word, "$DEFINE"))
        return false;
    return lexer_next(&ahead, false, &source->token) != TOKEN_COLON;
}

/* Returns NULL after reporting that there is no proper value. */
static char *read_value(struct source *source, bool secret)
{
    enum token_kind kind = next(source, true);
    if (kind == TOKEN_UNCLOSED_QUOTE)
        fail(source, "a closing quote");
    else if (kind != TOKEN_WORD && kind != TOKEN_QUOTED)
        fail(source, "a value");
    else if (kind == TOKEN_WORD && span_starts(source->lexer.rest, ":"))
        fail(source, "double quotes around a value that holds a colon");
    else
        return secret ? expand_secret(source) : expand(source);
    return NULL;
}

/* Lest the second word of a password be reported as an unknown key. */
static void check_end_of_secret(struct source *source)
{
    struct lexer ahead = source->lexer;
    if (lexer_next(&ahead, false, &source->token) == TOKEN_WORD &&
        ahead.line == source->lexer.line && key_find(source->token.data) == NULL)
        fail(source, "double quotes around a value that holds blanks");
}

static void parse_assignment(struct source *source, char *name)
{
    const struct key *key = key_find(name);
    size_t errors = source->parser->report->errors;
    char *value = has_value(source) ? read_value(source, !key || key->type == KEY_SECRET) : NULL;
    if (value != NULL && key != NULL && key->type == KEY_SECRET && key->scope != SCOPE_IGNORED)
        check_end_of_secret(source);
    if (source->parser->report->errors > errors) {
        free(value);
        return;
    }
    struct assignment *assignment = memory_zeroed(sizeof *assignment);
    assignment->key = memory_string(name);
    assignment->value = value;
    assignment->place = memory_string(source->place.data);
    list_append(&source->parser->open[source->parser->depth]->assignments, &assignment->link);
}

static void parse_key(struct source *source)
{
    char *name = memory_string(source->token.data);
    struct lexer before = source->lexer;
    size_t distance;
    if (next(source, false) == TOKEN_COLON) {
        parse_assignment(source, name);
    } else {
        source->lexer = before;
        const struct key *key = key_nearest(name, &distance);
        char *expected = distance <= 1 ? memory_format("a colon after %s", key->name)
                                       : memory_string("KEY: VALUE, peer NAME { or group NAME {");
        fail(source, expected);
        free(expected);
    }
    free(name);
}

static void parse_opening(struct source *source, bool is_peer)
{
    struct parser *parser = source->parser;
    struct scope *parent = parser->open[parser->depth];
    enum token_kind kind = next(source, false);
    char *name = expand(source);
    if ((kind != TOKEN_WORD && kind != TOKEN_QUOTED) || next(source, false) != TOKEN_OPEN) {
        fail(source, is_peer ? "peer NAME {" : "group NAME {");
    } else if (parser->depth == GROUP_DEPTH_LIMIT) {
        fail(source, "groups nested at most 100 deep");
    } else {
        if (parent->peer != NULL) {
            report_error(parser->report, source->place.data, "expected } to end peer %s (%s)",
                         parent->peer, parent->place);
            parent = parser->open[--parser->depth];
        }
        struct scope *scope = new_scope(is_peer ? name : NULL, source->place.data);
        list_append(&parent->children, &scope->link);
        parser->open[++parser->depth] = scope;
    }
    free(name);
}

/* innfeed looks in the current directory; the including file's is where people expect it. */
static char *find_included(const char *including, const char *name)
{
    char *beside =
        memory_format("%.*s%s", (int)(path_name(including) - including), including, name);
    if (name[0] != '/' && (access(beside, F_OK) == 0 || access(name, F_OK) < 0))
        return beside;
    free(beside);
    return memory_string(name);
}

static void parse_include(struct source *source)
{
    char *name = read_value(source, false);
    if (name == NULL)
        return;
    char *path = find_included(source->path, name);
    parse_file(source->parser, path, source->place.data, source->include_depth + 1);
    free(path);
    free(name);
}

static void parse_definition(struct source *source)
{
    int line = source->lexer.line;
    if (next(source, false) != TOKEN_WORD || source->lexer.line != line) {
        fail(source, "$DEFINE NAME VALUE");
        return;
    }
    char *name = memory_string(source->token.data);
    char *value = read_value(source, false);
    if (value != NULL && source->lexer.line != line)
        fail(source, "$DEFINE NAME VALUE");
    else if (value != NULL &&
             !variables_define(&source->parser->variables, span_of(name), span_of(value)))
        fail(source, "at most 1000 variables");
    free(value);
    free(name);
}

static void parse_statement(struct source *source, enum token_kind kind)
{
    struct span word = text_span(&source->token);
    if (kind == TOKEN_CLOSE && source->parser->depth > 0)
        source->parser->depth--;
    else if (kind == TOKEN_CLOSE)
        fail(source, "a peer or group for this } to end");
    else if (kind != TOKEN_WORD)
        fail(source, "KEY: VALUE, peer NAME { or group NAME {");
    else if (span_is_nocase(word, "peer") || span_is_nocase(word, "group"))
        parse_opening(source, span_is_nocase(word, "peer"));
    else if (span_is_nocase(word, "$INCLUDE"))
        parse_include(source);
    else if (span_is_nocase(word, "$DEFINE"))
        parse_definition(source);
    else
        parse_key(source);
}

static bool mentions(const char *text, const char *word)
{
    for (const char *rest = text; *rest != '\0';) {
        size_t length = strcspn(rest, "#\n");
        char *code = memory_substring(rest, length);
        bool found = strcasestr(code, word) != NULL;
        free(code);
        if (found)
            return true;
        rest += strcspn(rest, "\n");
        rest += *rest == '\n';
    }
    return false;
}

static void parse_file(struct parser *parser, const char *path, const char *place, int depth)
{
    struct text content = {0};
    if (depth > INCLUDE_DEPTH_LIMIT || ++parser->file_count > FILE_LIMIT) {
        report_error(parser->report, place, "$INCLUDE is past the limit of %d deep or %d files",
                     INCLUDE_DEPTH_LIMIT, FILE_LIMIT);
        parser->file_count = FILE_LIMIT;
        return;
    }
    if (!report_load(parser->report, place, path, TEXT_LIMIT - parser->text_read, &content)) {
        parser->mentioned = true;
        return;
    }
    parser->text_read += content.length;
    parser->mentioned |= mentions(content.data, parser->sought);

    struct source source = {parser, path,
                            depth,  {.rest = text_span(&content), .line = 1, .lines_pending = 0},
                            {0},    {0}};
    for (enum token_kind kind; (kind = next(&source, false)) != TOKEN_END;) {
        text_clear(&source.place);
        text_format(&source.place, "%s:%d", path, source.lexer.line);
        parse_statement(&source, kind);
    }
    text_free(&source.token);
    text_free(&source.place);
    text_free(&content);
}

struct scope *syntax_parse(const char *path, struct report *report, const char *word,
                           bool *mentioned)
{
    struct parser parser = {.report = report, .open = {new_scope(NULL, path)}, .sought = word};
    parse_file(&parser, path, path, 0);
    if (parser.depth > 0)
        report_error(report, parser.open[parser.depth]->place, "expected a } to match this {");
    variables_free(&parser.variables);
    *mentioned = parser.mentioned;
    return parser.open[0];
}

void syntax_free(struct scope *scope)
{
    for (struct assignment *item = FIRST_OF(&scope->assignments, struct assignment), *after; item;
         item = after) {
        after = NEXT_OF(item);
        free(item->key);
        free(item->value);
        free(item->place);
        free(item);
    }
    for (struct scope *child = FIRST_OF(&scope->children, struct scope), *after; child;
         child = after) {
        after = NEXT_OF(child);
        syntax_free(child);
    }
    free(scope->peer);
    free(scope->place);
    free(scope);
}
