#include "outfeed/cmd/send_line.h"

#include "outfeed/base/file.h"
#include "outfeed/inn/token.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Returns the absolute path, which the caller frees, or NULL with errno set. A name that starts
 * with a dot, as find's do, is looked for in the spool last. */
static char *locate(const char *name, const struct send_places *places, struct stat *status)
{
    bool is_dotted = name[0] == '.';
    const char *bases[] = {is_dotted ? NULL : places->spool, places->current, places->list,
                           is_dotted ? places->spool : NULL};
    int error = ENOENT;
    for (size_t i = 0; i < COUNT_OF(bases); i++) {
        if (bases[i] == NULL)
            continue;
        char *path = path_join(bases[i], name);
        if (stat(path, status) == 0)
            return path;
        error = errno != ENOENT && errno != ENOTDIR ? errno : error;
        free(path);
    }
    errno = error;
    return NULL;
}

/* Where a file that is gone would be, if its directory is known; else NULL. */
static char *locate_gone(const char *name, const struct send_places *places)
{
    struct stat status;
    char *parent = path_directory(name);
    char *directory =
        strspn(parent, "./") < strlen(parent) ? locate(parent, places, &status) : NULL;
    char *path =
        directory != NULL && S_ISDIR(status.st_mode) ? path_join(directory, path_name(name)) : NULL;
    free(directory);
    free(parent);
    return path;
}

/* Takes a message-id off the end of the text. */
static struct span cut_id(struct span *text)
{
    const char *bracket = memrchr(text->data, '<', text->length);
    struct span id =
        span_after(*text, bracket != NULL ? (size_t)(bracket - text->data) : text->length);
    if (bracket == NULL || !line_is_id(id) || bracket == text->data ||
        !isspace((unsigned char)bracket[-1]))
        return span_of("");
    *text = span_trim(span_head(*text, text->length - id.length));
    return id;
}

/* The path is the whole line but for its id; or, in one of innd's layouts, one of its words. */
static enum send_line_kind read_path(struct span text, bool is_parsed,
                                     const struct send_places *places, struct line *line,
                                     struct text *word)
{
    struct stat status = {0};
    struct span id = cut_id(&text);
    char *whole = memory_substring(text.data, text.length),
         *part = is_parsed ? memory_substring(line->token.data, line->token.length) : NULL;
    char *path = locate(whole, places, &status);
    int error = errno;
    bool is_directory = path != NULL && S_ISDIR(status.st_mode);

    if (path == NULL && part != NULL) {
        id = line->id;
        path = locate(part, places, &status);
        error = error != ENOENT ? error : errno;
    }
    if (path == NULL && error == ENOENT) {
        path = locate_gone(part != NULL && id.length > 0 ? part : whole, places);
        status.st_mode = S_IFREG;
    }

    if (path != NULL && S_ISREG(status.st_mode))
        token_add_path(path, word);
    bool is_article = word->length > 0 && word->length <= TOKEN_LIMIT;
    if (is_article) {
        *line = (struct line){.token = text_span(word), .id = id};
    } else if (!is_directory) {
        text_clear(word);
        text_format(word, "%.100s: %s", whole,
                    path == NULL ? strerror(error) : "is no file that can be sent");
    }
    free(path);
    free(part);
    free(whole);
    return is_article ? SEND_LINE_ARTICLE : is_directory ? SEND_LINE_DIRECTORY : SEND_LINE_UNUSABLE;
}

enum send_line_kind send_line_read(struct span text, const struct send_places *places,
                                   struct line *line, struct text *word)
{
    bool is_parsed = line_parse_batch(text, line);
    text_clear(word);
    if (is_parsed && (token_is_valid(line->token) || span_is(line->token, TOKEN_BY_ID)))
        return SEND_LINE_ARTICLE;
    return read_path(text, is_parsed, places, line, word);
}
