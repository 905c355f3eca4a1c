// SoapySDR drivers that behave as the real modules' sources say.
//
//   hackrf   One analogue filter, which a change of rate closes while the getter goes on telling the old width.
//            Any board but a "HackRF One" is a Pro, whose firmware keeps the filter at 0.75 of the rate.
//   bladerf  Runs a little off the rate asked for, and says so. The filter rounds up to a step, starts at its widest,
//            and is bypassed above that. Only the board "bladerf2" has a digital filter. It overflows when a stall
//            outlasts half of its buffers.
//   sdrplay  The filter rounds down to a step. At 2 MS/s or less it has a low IF, which a wide filter breaks,
//            and keeps its last rate unless it is asked for one of ten. Its gains are reductions.
//   airspy   Echoes any rate and centre, but runs only those that it lists. It has no filter to set.
//   lime     Small reads, and gaps that show only in the time of the next read.
//   plain    Any other radio: 12 bits, rates in whole kHz, centres up to 2 GHz, and a digital filter.
//
// Device arguments: tones (in Hz, between spaces; else STANDIN_TONES_HZ), board, clock, fault, and careless (the search
// ignores the serial).

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <cstring>
#include <thread>

#include "air.hpp"

using SoapySDR::Kwargs;
using Names = std::vector<std::string>;
using Numbers = std::vector<double>;

namespace {

constexpr double SETTLING_S = 0.005, FAULT_S = 0.3, BUFFERED_S = 0.5;
constexpr size_t LOST = 12349;  // too few for the host's clock to show
const Numbers HACKRF_MHZ = {1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28};
const Numbers BLADERF_MHZ = {1.5, 1.75, 2.5, 2.75, 3, 3.84, 5, 5.5, 6, 7, 8.75, 10, 12, 14, 20, 28};
const Numbers SDRPLAY_MHZ = {0.2, 0.3, 0.6, 1.536, 5, 6, 7, 8};
const Numbers SDRPLAY_HZ = {62.5e3, 96e3, 125e3, 192e3, 250e3, 384e3, 500e3, 768e3, 1e6, 2e6, 2.048e6, 3e6, 10e6};

void pause_s(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

double step_below(const Numbers &steps_mhz, double hz) {
    const auto above = std::upper_bound(steps_mhz.begin() + 1, steps_mhz.end(), (hz + 0.5) / 1e6);
    return std::round(1e6 * above[-1]);
}

double step_above(const Numbers &steps_mhz, double hz) {
    return std::round(1e6 * *std::lower_bound(steps_mhz.begin(), steps_mhz.end() - 1, (hz - 0.5) / 1e6));
}

class Radio : public SoapySDR::Device {
    Kwargs args;
    const std::string driver;
    const bool hackrf, bladerf, sdrplay, airspy, lime;
    Air air;
    double told_rate_hz = 0, told_center_hz = 0, told_width_hz = 28e6, filter_hz = 28e6, gain_db = 0, fault_s = FAULT_S;
    double buffered_s = BUFFERED_S;
    bool automatic_gain = true;
    std::vector<char> transfer;  // outlives a pause of the stream, as the real module's remainder does
    size_t handed = 0, gaps = 0;
    uint64_t transfer_ticks = 0;

  public:
    explicit Radio(const Kwargs &given)
        : args(given), driver(args["driver"]), hackrf(driver == "hackrf"), bladerf(driver == "bladerf"),
          sdrplay(driver == "sdrplay"), airspy(driver == "airspy"), lime(driver == "lime") {
        const char *planted = std::getenv("STANDIN_TONES_HZ");
        air.plant(args.count("tones") || !planted ? args["tones"] : planted);
        air.rate_hz = 10e6;
        args.emplace("board", hackrf ? "HackRF One" : bladerf ? "bladerf1" : driver);
        args.emplace("clock", "external");
    }

    std::string getHardwareKey() const override { return args.at("board"); }
    Kwargs getHardwareInfo() const override {
        Kwargs info = {{"serial", args.at("serial")}};
        if (hackrf) info["clock source"] = args.at("clock");
        return info;
    }
    size_t getNumChannels(int) const override { return 1; }
    Names listAntennas(int, size_t) const override { return {"TX/RX"}; }

    Names listGains(int, size_t) const override { return sdrplay ? Names{"IFGR", "RFGR"} : Names{"LNA", "VGA"}; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &name) const override {
        return name == "IFGR" ? SoapySDR::Range(20, 59) : SoapySDR::Range(0, 9);
    }
    bool hasGainMode(int, size_t) const override { return !hackrf; }
    void setGainMode(int, size_t, bool automatic) override { automatic_gain = automatic; }
    void setGain(int, size_t, double db) override { gain_db = sdrplay ? 39 - db : db; }
    void setGain(int, size_t, const std::string &name, double db) override {
        gain_db += !sdrplay ? db : name == "IFGR" ? 59 - db : -6 * db;
    }

    void setFrequency(int, size_t, double hz, const Kwargs &) override {
        told_center_hz = driver == "plain" ? std::min(hz, 2e9) : hz;
        air.center_hz = airspy ? std::clamp(hz, 24e6, 1.8e9) : told_center_hz;
    }
    double getFrequency(int, size_t) const override { return told_center_hz; }

    // For most radios these are only suggestions.
    Numbers listSampleRates(int, size_t) const override { return sdrplay ? SDRPLAY_HZ : Numbers{10e6, 2.5e6}; }
    void setSampleRate(int, size_t, double hz) override {
        if (sdrplay && hz <= 2e6 && !std::count(SDRPLAY_HZ.begin(), SDRPLAY_HZ.end(), hz)) hz = air.rate_hz;
        told_rate_hz = driver == "plain" ? 1000 * std::round(hz / 1000) : bladerf ? std::floor(hz) + 0.125 : hz;
        if (!airspy || hz == 10e6 || hz == 2.5e6) air.rate_hz = told_rate_hz;
        if (hackrf) filter_hz = step_below(HACKRF_MHZ, 0.75 * hz);
        if (sdrplay) setBandwidth(0, 0, hz);
    }
    double getSampleRate(int, size_t) const override { return told_rate_hz; }

    SoapySDR::RangeList getBandwidthRange(int, size_t) const override {
        if (airspy) return {};
        if (!hackrf && !sdrplay) return {{getHardwareKey() == "bladerf1" ? 1.5e6 : 0.2e6, 28e6}};
        SoapySDR::RangeList steps;
        for (double mhz : hackrf ? HACKRF_MHZ : SDRPLAY_MHZ) steps.emplace_back(1e6 * mhz, 1e6 * mhz);
        return steps;
    }
    void setBandwidth(int, size_t, double hz) override {
        const bool stepped = getHardwareKey() == "bladerf1";
        if (stepped && hz > 28e6) filter_hz = INFINITY;
        else if (stepped) told_width_hz = filter_hz = step_above(BLADERF_MHZ, hz);
        else told_width_hz = filter_hz = sdrplay ? step_below(SDRPLAY_MHZ, hz) : hz;
    }
    double getBandwidth(int, size_t) const override { return airspy ? 0 : told_width_hz; }

    Names getStreamFormats(int, size_t) const override { return {hackrf ? SOAPY_SDR_CS8 : SOAPY_SDR_CF32}; }
    SoapySDR::Stream *setupStream(
        int, const std::string &format, const std::vector<size_t> &, const Kwargs &given
    ) override {
        const auto number = [&](const char *key, double usual) { return given.count(key) ? std::stod(given.at(key)) : usual; };
        if (bladerf) buffered_s = number("buffers", 32) / 2 * number("buflen", 4096) / air.rate_hz;
        if (format != getStreamFormats(0, 0)[0]) throw std::runtime_error("no such format");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    void closeStream(SoapySDR::Stream *) override { transfer.clear(), handed = 0; }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return hackrf ? 1 << 17 : lime ? 1020 : 4096; }
    int deactivateStream(SoapySDR::Stream *, int, long long) override { return 0; }
    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        air.width_hz = let_in_hz();
        air.amplitude = !hackrf && automatic_gain ? 0.9 : 0.2 * std::pow(10, (gain_db - 30) / 20);
        air.start();
        if (args["fault"] == "slow-start") air.started_s += 0.8;
        return 0;
    }

    int readStream(
        SoapySDR::Stream *, void *const *buffers, size_t room, int &flags, long long &time_ns, long limit_us
    ) override {
        const std::string fault = args["fault"];
        const size_t sample_bytes = hackrf ? 2 : 8, count = getStreamMTU(nullptr);
        if (handed == transfer.size()) {
            const bool due = air.taken > fault_s * air.rate_hz;
            if (due && fault == "error") return SOAPY_SDR_STREAM_ERROR;
            if (due && (fault == "overflow" || fault == "overflows")) {
                air.taken += LOST;
                fault_s += fault == "overflow" ? INFINITY : 0.8;
                return SOAPY_SDR_OVERFLOW;
            }
            if (air.paced && air.wait_s(0) < -buffered_s) {
                air.taken -= std::llround(air.wait_s(0) * air.rate_hz);
                return SOAPY_SDR_OVERFLOW;
            }
            const double wait_s = due && fault == "unplug" ? INFINITY : air.wait_s(count);
            pause_s(std::min(wait_s, limit_us / 1e6));
            if (wait_s > limit_us / 1e6) return SOAPY_SDR_TIMEOUT;
            const bool gap = due && fault == "gaps";
            if (gap) fault_s = air.taken / air.rate_hz + 0.06 + 0.001 * (gaps++ % 7);
            fetch(count, sample_bytes, gap);
        }
        if (lime || bladerf) {
            flags |= SOAPY_SDR_HAS_TIME;
            time_ns = std::llround(1e9 * (transfer_ticks + handed / sample_bytes) / air.rate_hz);
        }
        std::memset(buffers[0], 0x7f, room * sample_bytes);  // what lies past the count is not samples
        const size_t most = fault == "short" ? room / 3 + 1 : room;
        const size_t bytes = std::min(most * sample_bytes, transfer.size() - handed);
        std::memcpy(buffers[0], &transfer[handed], bytes);
        handed += bytes;
        return bytes / sample_bytes;
    }

  private:
    double let_in_hz() const {
        if (hackrf) return getHardwareKey() == "HackRF One" ? filter_hz : 0.75 * air.rate_hz;
        if (getHardwareKey() == "bladerf1" || (sdrplay && air.rate_hz > 2e6)) return filter_hz;
        if (sdrplay && filter_hz > 1.536e6) return 0;
        return airspy ? air.rate_hz : std::min(filter_hz, air.rate_hz);
    }

    // A gap falls in the middle of the transfer.
    void fetch(size_t count, size_t sample_bytes, bool gap) {
        const size_t unsettled = air.taken ? 0 : std::min(count, size_t(SETTLING_S * air.rate_hz));
        transfer.resize(count * sample_bytes), handed = 0, transfer_ticks = air.taken;
        for (size_t first : {size_t(0), count / 2}) {
            char *bytes = &transfer[first * sample_bytes];
            if (first && gap) air.taken += LOST;
            if (hackrf) air.fill(reinterpret_cast<int8_t *>(bytes), count / 2, 0, 128);
            else {
                float *parts = reinterpret_cast<float *>(bytes);
                air.fill(parts, count / 2, 0, 2048);
                for (size_t i = 0; i < count; i++) parts[i] /= 2048;
            }
        }
        std::memset(transfer.data(), 0, unsettled * sample_bytes);
    }
};

SoapySDR::KwargsList find(const Kwargs &args) {
    SoapySDR::KwargsList found;
    for (const char *serial : {"a1", "b2", "c3"})
        if (!args.count("serial") || args.at("serial") == serial || args.count("careless")) {
            found.push_back(args);
            found.back()["serial"] = serial;
        }
    return found;
}

SoapySDR::Device *make(const Kwargs &args) { return new Radio(args); }

#define OFFER(name) SoapySDR::Registry name##_entry(#name, find, make, SOAPY_SDR_ABI_VERSION);
OFFER(hackrf) OFFER(bladerf) OFFER(sdrplay) OFFER(airspy) OFFER(lime) OFFER(plain)

}  // namespace
