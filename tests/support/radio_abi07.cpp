// Makes the installed library look like ABI 0.7: these symbols shadow its own, and the rest fall through to it.
#include <dlfcn.h>

#include <cstddef>

extern "C" const char *SoapySDR_getABIVersion() { return "0.7"; }

extern "C" int SoapySDRDevice_setupStream(void *device, void **stream, int direction, const char *format,
                                          const size_t *channels, size_t count, const void *args) {
    using Setup = void *(*)(void *, int, const char *, const size_t *, size_t, const void *);
    const auto setup = reinterpret_cast<Setup>(dlsym(RTLD_NEXT, "SoapySDRDevice_setupStream"));
    *stream = setup(device, direction, format, channels, count, args);
    return *stream ? 0 : -1;
}
