// A SoapySDR driver, "ntnfix_test", that misbehaves as real ones do. Its device arguments:
//   feed=PATH         a file or FIFO of one channel of CS16 to play; without it, I and Q spell the sample's index
//   format=CF32       the only stream format (default CS16)
//   stamps=none       no timestamps; stamps=host counts only the samples delivered (default: the hardware's)
//   overflow_every=N, overflow_length=N, overflow_by=flag   lose samples, and say so by error or by flag
//   timeout_every=N   every Nth read times out and the next returns nothing
//   rate_step=HZ      rounds the sample rate
//   end=N, ending=throw|error|silence|crash|hang   how it is unplugged after N samples, or at the feed's end
//   terse=1           does not say its channels, rate or frequency
//   log=PATH          notes the calls that open and close it
//   like=NAME         behaves as the source of that driver does:
//     b210     refuses to start two channels "now"; takes an external reference that is not there (reference=1
//              connects one); its range of rates follows its master clock
//     x310     the same refusal and reference; resumes after an overflow one tick of 200 MHz off the samples
//     bladerf  with two channels, sets HAS_TIME on a constant time; reads its bias tee as off; leaves its
//              filter at 18 MHz; has stream arguments
//     hackrf   echoes any rate and frequency; has no timestamps and a few fixed filters
//     pluto    refuses a timed start; has no timestamps; carries 5 MS/s and drops the rest without a word
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <cmath>
#include <cstdio>
#include <stdexcept>

using SoapySDR::Kwargs;
using Names = std::vector<std::string>;
using Text = const std::string &;

class TestRadio : public SoapySDR::Device {
    Kwargs args, settings{{"biastee", "false"}, {"dither", "true"}};
    double rate = 1e6, frequency = 0, bandwidth = 0, lna = 0, vga = 0;
    bool agc = true, active = false, drained = false;
    std::string antenna = "TX/RX", clock = "internal";
    std::vector<size_t> channels;
    std::vector<int16_t> scratch;
    long long position = 0, delivered = 0, reads = 0, next_overflow = 0, to_discard = 0;
    long long overflows = 0, start_ns = 0;
    int feed = -1;
    Kwargs stream_args;
    static constexpr long long FIRST_TIME_NS = 1700000000000000000LL;

    bool like(Text name) const { return text("like") == name; }
    bool usrp() const { return like("b210") || like("x310"); }
    bool stamped() const { return text("stamps") != "none" && !like("hackrf") && !like("pluto"); }

    std::string text(Text key, Text otherwise = "") const { return args.count(key) ? args.at(key) : otherwise; }
    long long number(Text key) const { return std::stoll(text(key, "0")); }

    void note(const char *call) const {
        if (FILE *log = fopen(text("log").c_str(), "a")) fprintf(log, "%s\n", call), fclose(log);
    }

    // Fills `scratch` with up to `count` samples of channel 0.
    size_t produce(size_t count, long timeout_us) {
        scratch.resize(2 * count);
        if (feed < 0) {
            for (size_t i = 0; i < count; i++) {
                scratch[2 * i] = (position + i) & 0x3FFF;
                scratch[2 * i + 1] = ((position + i) >> 14) & 0x3FFF;
            }
        } else {
            pollfd waiting{feed, POLLIN, 0};
            if (poll(&waiting, 1, timeout_us / 1000) <= 0) return 0;
            char *bytes = reinterpret_cast<char *>(scratch.data());
            ssize_t size = read(feed, bytes, 4 * count);
            while (size > 0 && size % 4 && read(feed, bytes + size, 1) == 1) size++;
            drained = size <= 0;
            count = drained ? 0 : size / 4;
        }
        position += count;
        return count;
    }

    int unplugged(long timeout_us) const {
        const std::string ending = text("ending", "throw");
        if (ending == "throw") throw std::runtime_error("LIBUSB_ERROR_NO_DEVICE");
        if (ending == "crash") _exit(139);
        while (ending == "hang") pause();
        if (ending == "error") return SOAPY_SDR_STREAM_ERROR;
        usleep(timeout_us);
        return SOAPY_SDR_TIMEOUT;
    }

    void deliver(void *const *buffers, size_t count) const {
        const bool floats = text("format") == SOAPY_SDR_CF32;
        for (size_t c = 0; c < channels.size(); c++) {
            const int sign = channels[c] ? -1 : 1;
            if (floats)
                for (size_t i = 0; i < 2 * count; i++) static_cast<float *>(buffers[c])[i] = sign * scratch[i] / 32768.f;
            else
                for (size_t i = 0; i < 2 * count; i++) static_cast<int16_t *>(buffers[c])[i] = sign * scratch[i];
        }
    }

public:
    explicit TestRadio(const Kwargs &given) : args(given), next_overflow(number("overflow_every")) {
        if (like("bladerf")) bandwidth = 18e6, settings = {{"biastee_rx", "false"}};
        puts("A driver's banner, on standard output.");
        fflush(stdout);
        if (args.count("feed") && (feed = open(text("feed").c_str(), O_RDONLY)) < 0)
            throw std::runtime_error("no feed");
    }
    ~TestRadio() override { note("unmake"); }

    std::string getDriverKey() const override {
        return like("bladerf") ? "bladeRF" : like("pluto") ? "PlutoSDR" : text("like", "ntnfix_test");
    }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX && !number("terse") ? 2 : 0; }

    void setSampleRate(int, size_t, double wanted) override {
        if (wanted > 61.44e6) throw std::runtime_error("the rate is out of range");
        const double step = number("rate_step");
        rate = step ? std::round(wanted / step) * step : wanted;
    }
    double getSampleRate(int, size_t) const override { return number("terse") ? 0 : rate; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        if (like("b210")) return {{31250, std::max(16e6, rate)}};
        if (like("hackrf")) return {{1e6, 1e6}, {10e6, 10e6}, {20e6, 20e6}};
        return {};
    }
    void setFrequency(int, size_t, double wanted, const Kwargs &) override {
        frequency = like("hackrf") ? wanted : std::min(6e9, std::round(wanted / 1000) * 1000);
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{0, like("hackrf") ? 7.25e9 : 6e9}}; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override {
        if (like("hackrf")) return {{8e6, 8e6}, {12e6, 12e6}, {20e6, 20e6}, {28e6, 28e6}};
        return {{2e5, 56e6}};
    }
    double getFrequency(int, size_t) const override { return number("terse") ? 0 : frequency; }
    void setBandwidth(int, size_t, double wanted) override { bandwidth = std::ceil(wanted / 4e6) * 4e6; }
    double getBandwidth(int, size_t) const override { return bandwidth; }

    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool automatic) override { agc = automatic; }
    Names listGains(int, size_t) const override { return {"LNA", "VGA"}; }
    SoapySDR::Range getGainRange(int, size_t, Text) const override { return {0, 30}; }
    void setGain(int, size_t, Text stage, double gain) override {
        if (!agc) (stage == "LNA" ? lna : vga) = std::min(gain, 30.0);
    }
    double getGain(int, size_t, Text stage) const override { return stage == "LNA" ? lna : vga; }

    Names listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    void setAntenna(int, size_t, Text name) override { antenna = name; }
    std::string getAntenna(int, size_t) const override { return antenna; }
    Names listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(Text source) override { clock = source; }
    std::string getClockSource() const override { return clock; }

    Names listSensors() const override { return usrp() ? Names{"ref_locked"} : Names{}; }
    std::string readSensor(Text) const override { return clock == "internal" || number("reference") ? "true" : "false"; }
    bool hasHardwareTime(Text) const override { return stamped(); }
    long long getHardwareTime(Text) const override { return FIRST_TIME_NS; }

    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override {
        SoapySDR::ArgInfoList list(like("bladerf") ? 3 : 0);
        if (like("bladerf")) list[0].key = "buffers", list[1].key = "buflen", list[2].key = "meta";
        return list;
    }
    SoapySDR::ArgInfoList getSettingInfo() const override {
        SoapySDR::ArgInfoList list(2);
        list[0].key = "dither", list[1].key = like("bladerf") ? "biastee_rx" : "biastee";
        return list;
    }
    void writeSetting(Text key, Text value) override {
        if (key == "biastee_rx") return note(("biastee_rx=" + value).c_str());
        if (settings.count(key)) settings[key] = value;
    }
    std::string readSetting(Text key) const override { return settings.count(key) ? settings.at(key) : ""; }

    Names getStreamFormats(int, size_t) const override { return {text("format", SOAPY_SDR_CS16)}; }
    std::string getNativeStreamFormat(int, size_t, double &full_scale) const override {
        full_scale = 32768;
        return text("format", SOAPY_SDR_CS16);
    }
    SoapySDR::Stream *setupStream(int, Text format, const std::vector<size_t> &wanted, const Kwargs &given) override {
        for (const auto &entry : stream_args = given) note((entry.first + "=" + entry.second).c_str());
        if (format != text("format", SOAPY_SDR_CS16)) throw std::runtime_error("no such format");
        channels = wanted;
        return reinterpret_cast<SoapySDR::Stream *>(&channels);
    }
    int activateStream(SoapySDR::Stream *, int flags, long long time_ns, size_t) override {
        if (flags && like("pluto")) return SOAPY_SDR_NOT_SUPPORTED;
        if (flags & SOAPY_SDR_HAS_TIME) start_ns = time_ns - FIRST_TIME_NS;
        if (usrp() && channels.size() > 1 && start_ns <= 0)
            throw std::runtime_error("stream now on multiple channels in a single streamer will fail to time align");
        return note("activate"), active = true, 0;
    }
    int deactivateStream(SoapySDR::Stream *, int, long long) override { return note("deactivate"), active = false, 0; }
    void closeStream(SoapySDR::Stream *) override { note("close"); }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t count, int &flags, long long &time_ns,
                   long timeout_us) override {
        if (stream != reinterpret_cast<SoapySDR::Stream *>(&channels) || flags) return SOAPY_SDR_STREAM_ERROR;
        const long long end = number("end"), every = number("overflow_every"), timeouts = number("timeout_every");
        if (drained || (end && position >= end)) return unplugged(timeout_us);
        if (!active || (++reads, timeouts && reads % timeouts == 0)) return SOAPY_SDR_TIMEOUT;
        if (timeouts && reads % timeouts == 1) return 0;
        while (to_discard) {
            const size_t discarded = produce(std::min(to_discard, 65536LL), timeout_us);
            if (!discarded) return SOAPY_SDR_TIMEOUT;
            to_discard -= discarded;
        }
        const bool by_flag = text("overflow_by") == "flag";
        if (every && position >= next_overflow && !by_flag) {
            to_discard = number("overflow_length"), next_overflow += every, overflows++;
            return SOAPY_SDR_OVERFLOW;
        }
        count = std::min<long long>(count, 1 + reads * 7919 % 65536);
        if (every) count = std::min<long long>(count, next_overflow - position);
        if (end) count = std::min<long long>(count, end - position);
        const long long first = text("stamps") == "host" ? delivered : position;
        if (!(count = produce(count, timeout_us))) return SOAPY_SDR_TIMEOUT;
        deliver(buffers, count);
        delivered += count;
        if (like("pluto")) usleep(count / 5), to_discard = std::max(0.0, count * (rate / 5e6 - 1));
        if (stamped()) {
            flags |= SOAPY_SDR_HAS_TIME;
            time_ns = FIRST_TIME_NS + start_ns + std::llround(first * 1e9L / rate) + like("x310") * 5 * overflows;
            if (like("bladerf") && channels.size() > 1 && stream_args["meta"] != "meta") time_ns = 0;
        }
        if (every && position >= next_overflow && by_flag) {
            to_discard = number("overflow_length"), next_overflow += every;
            flags |= SOAPY_SDR_END_ABRUPT;
        }
        return count;
    }
};

static SoapySDR::KwargsList find(const Kwargs &args) {
    if (args.count("serial") && args.at("serial") != "0042") return {};
    return {{{"label", "Test radio"}, {"serial", "0042"}}};
}

static SoapySDR::Device *make(const Kwargs &args) {
    if (find(args).empty()) throw std::runtime_error("no device has that serial");
    return new TestRadio(args);
}

static SoapySDR::Registry registration("ntnfix_test", &find, &make, SOAPY_SDR_ABI_VERSION);
