"""OpenDSS's words, in its own order, which decides what an abbreviation or a position means.

A test holds these lists against the engine.
"""

_WORDS = {
    "command": """
        new edit more m ~ select save show solve enable disable plot reset compile set dump open
        close // redirect help quit ? next panel sample clear about calcvoltagebases setkvbase
        buildy get init export fileedit voltages currents powers seqvoltages seqcurrents seqpowers
        losses phaselosses cktlosses allocateloads formedit totals capacity classes userclasses zsc
        zsc10 zscrefresh ysc puvoltages varvalues varnames buscoords makebuslist makeposseq reduce
        interpolate alignfile top rotate vdiff summary distribute di_plot comparecases yearlycurves
        cd visualize closedi doscmd estimate reconductor _initsnap _solvenocontrol _samplecontrols
        _docontrolactions _showcontrolqueue _solvedirect _solvepflow addbusmarker uuids
        setloadandgenkv cvrtloadshapes nodediff rephase setbusxy updatestorage obfuscate
        latlongcoords batchedit pstcalc variable reprocessbuses clearbusmarkers relcalc var cleanup
        finishtimestep nodelist connect disconnect remove calcincmatrix calcincmatrix_o
        refine_buslevels calclaplacian exportoverloads exportvviolations zsc012 allpceatbus
        allpdeatbus totalpowers giscoords clearall comhelp newactor wait solveall abort clone
        """,
    "option": """
        type element hour sec year frequency stepsize mode random number time class object circuit
        editor tolerance maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu
        emergvmaxpu %mean %stddev ldcurve %growth genkw genpf capkvar addtype allowduplicates
        zonelock ueweight lossweight ueregs lossregs voltagebases algorithm trapezoidal autobuslist
        controlmode tracecontrol genmult defaultdaily defaultyearly allocationfactors cktmodel
        pricesignal pricecurve terminal basefrequency harmonics maxcontroliter bus datapath keeplist
        reduceoption demandinterval %normal diverbose casename markercode nodewidth log recorder
        overloadreport voltexceptionreport cfactors showexport numallociterations
        defaultbasefrequency markswitches switchmarkercode daisysize marktransformers
        transmarkercode transmarkersize loadshapeclass earthmodel querylog markcapacitors
        markregulators markpvsystems markstorage capmarkercode regmarkercode pvmarkercode
        storemarkercode capmarkersize regmarkersize pvmarkersize storemarkersize neglectloady
        markfuses fusemarkercode fusemarkersize markreclosers reclosermarkercode reclosermarkersize
        registryupdate markrelays relaymarkercode relaymarkersize processtime totaltime steptime
        sampleenergymeters miniterations dssvisualizationtool keepload zmag seasonrating
        seasonsignal linetypes eventlogdefault longlinecorrection showreports numcpus numcores
        numactors activeactor cpu actorprogress parallel concatenatereports numanodes
        """,
    "generator": """
        phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn
        status class vpu maxkvar minkvar pvfactor forceon kva mva xd xdp xdpp h d usermodel userdata
        shaftmodel shaftdata dutystart debugtrace balanced xrdp usefuel fuelkwh %fuel %reserve
        refuel dynamiceq dynout spectrum basefreq enabled like
        """,
    "pvsystem": """
        phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout effcurve
        p-tcurve %r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily
        tduty class usermodel userdata debugtrace varfollowinverter dutystart wattpriority
        pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs kvdc kp pitol safevoltage safemode
        dynamiceq dynout controlmode amplimit amplimitgain spectrum basefreq enabled like
        """,
    "storage": """
        phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter kvarmax
        kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated
        kwhstored %stored %reserve state %discharge %charge %effcharge %effdischarge %idlingkw
        %idlingkvar %r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty dispmode
        dischargetrigger chargetrigger timechargetrig class dynadll dynadata usermodel userdata
        debugtrace kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit
        amplimitgain spectrum basefreq enabled like
        """,
    "capcontrol": """
        element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride vmax
        vmin delayoff deadtime ctphase ptphase vbus eventlog usermodel userdata pctminkvar reset
        controlsignal basefreq enabled like
        """,
    "loadshape": """
        npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual pmax qmax
        sinterval minterval pbase qbase pmult pqcsvfile memorymapping interpolation like
        """,
    "tshape": """
        npts interval temp hour mean stddev csvfile sngfile dblfile sinterval minterval action like
        """,
    "priceshape": """
        npts interval price hour mean stddev csvfile sngfile dblfile sinterval minterval action like
        """,
    "growthshape": """
        npts year mult csvfile sngfile dblfile like
        """,
    "xycurve": """
        npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like
        """,
    "spectrum": """
        numharm harmonic %mag angle csvfile like
        """,
}
WORDS = {kind: words.split() for kind, words in _WORDS.items()}
# The classes that have a property which names a library or a file.
CLASSES_WITH_FILES = tuple(WORDS)[2:]


def spelled_out(word: str, kind: str) -> str:
    """The command, option or property that OpenDSS takes `word` for; empty if there is none."""
    word, names = word.lower(), WORDS[kind]
    return word if word in names else next((name for name in names if name.startswith(word)), "")
