#include "weather.h"

#include "fiber.h"

static int holding[TROUBLES];
static int64_t last[TROUBLES];

void weather_begin(enum trouble trouble)
{
    holding[trouble]++;
}

void weather_end(enum trouble trouble)
{
    holding[trouble]--;
    weather_note(trouble);
}

void weather_note(enum trouble trouble)
{
    last[trouble] = fiber_now();
}

void weather_leap(int64_t length)
{
    for (int trouble = 0; trouble < TROUBLES; trouble++) {
        if (last[trouble] > 0 && fiber_now() - last[trouble] < AFTERMATH)
            last[trouble] += length;
    }
}

int64_t weather_calm(unsigned troubles)
{
    int64_t since = 0;
    for (int trouble = 0; trouble < TROUBLES; trouble++) {
        if (troubles & OF(trouble))
            since = later(since, holding[trouble] > 0 ? fiber_now() : last[trouble]);
    }
    return fiber_now() - since;
}
