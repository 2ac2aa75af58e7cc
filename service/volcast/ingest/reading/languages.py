"""Price headers in other languages, as quote sites and data libraries export them. To add a language, add an entry.

Spellings stand between commas, the preferred one first, and match whatever their case, accents and punctuation.
"""
# ruff: noqa: RUF001

_MEANINGS = ("date", "open", "high", "low", "close", "adj_close", "volume", "symbol", "time")

_SPELLINGS = {
    "German": (
        "Datum",
        "Eröffnung, Eröffnungskurs, Eröffn., Eroeffnung, Erster",
        "Hoch, Tageshoch, Höchstkurs, Max.",
        "Tief, Tagestief, Tiefstkurs, Min.",
        "Schlusskurs, Schluss, Zuletzt, Kurs",
        "Adj. Schlusskurs, Adj. Schluss, Bereinigter Schlusskurs, Berichtigter Kurs",
        "Volumen",
        "",
        "Uhrzeit, Zeit",
    ),
    "French": (
        "",
        "Ouverture, Ouv., Ouvrir",
        "Plus Haut, Haut, Élevé, Max.",
        "Plus Bas, Bas, Faible, Min.",
        "Clôture, Cours de clôture, Fermeture, Dernier",
        "Clôture ajustée, Cours de clôture ajusté",
        "",
        "Symbole",
        "Heure",
    ),
    "Spanish": (
        "Fecha",
        "Apertura, Abrir",
        "Máximo, Máx., Alto",
        "Mínimo, Mín., Bajo",
        "Cierre, Cerrar, Último",
        "Cierre ajustado, Precio de cierre ajustado",
        "Volumen",
        "Símbolo",
        "Hora",
    ),
    "Italian": (
        "Data",
        "Apertura, Aperto",
        "Massimo, Alto, Max",
        "Minimo, Basso, Min",
        "Chiusura, Ultimo",
        "Chiusura aggiustata, Chiusura rettificata",
        "Volumi",
    ),
    "Portuguese": (
        "Data",
        "Abertura, Abrir",
        "Máxima, Máximo, Alta, Alto",
        "Mínima, Mínimo, Baixa, Baixo",
        "Fechamento, Fecho, Último",
        "Fechamento ajustado",
    ),
    "Dutch": ("Datum", "Openingskoers", "Hoogste, Hoog", "Laagste, Laag", "Slotkoers, Slot, Laatste"),
    "Swedish": (
        "Datum",
        "Öppning, Öppen, Öppningskurs",
        "Högsta, Högst",
        "Lägsta, Lägst",
        "Stängning, Stängningskurs, Senaste",
        "",
        "Volym",
    ),
    "Finnish": ("Päivämäärä", "Avaus, Alku", "Ylin", "Alin", "Päätös, Viimeisin, Viim.", "", "Volyymi"),
    "Polish": (
        "Data",
        "Otwarcie",
        "Najwyższy, Maksimum, Max., Maks.",
        "Najniższy, Minimum, Min.",
        "Zamknięcie, Ostatnio",
        "",
        "Wolumen, Wol.",
    ),
    "Turkish": (
        "Tarih",
        "Açılış, Acilis",
        "Yüksek, En yüksek",
        "Düşük, En düşük",
        "Kapanış, Kapanis, Şimdi, Son",
        "",
        "Hacim, Hac.",
    ),
    "Russian": (
        "Дата",
        "Открытие, Откр.",
        "Максимум, Макс.",
        "Минимум, Мин.",
        "Закрытие, Закр., Последняя, Цена",
        "",
        "Объём",
        "Тикер",
        "Время",
    ),
    "Greek": ("Ημερομηνία", "Άνοιγμα", "Υψηλό", "Χαμηλό", "Κλείσιμο, Τελευταία, Τιμή", "", "Όγκος"),
    "Arabic": ("التاريخ, تاريخ", "افتتاح, سعر الفتح", "أعلى, عالي", "أدنى, منخفض", "إغلاق, آخر سعر", "", "الحجم"),
    "Hebrew": ("תאריך", "פתיחה", "גבוה", "נמוך", "סגירה, שער אחרון, שער", "", "נפח"),
    "Indonesian and Malay": (
        "Tanggal, Tarikh",
        "Pembukaan, Buka",
        "Tertinggi, Tinggi",
        "Terendah, Rendah",
        "Penutupan, Tutup, Terakhir, Harga",
    ),
    "Vietnamese": (
        "Ngày",
        "Mở cửa, Mở",
        "Cao nhất, Cao",
        "Thấp nhất, Thấp",
        "Đóng cửa, Lần cuối",
        "",
        "Khối lượng, KL",
    ),
    "Thai": ("วันที่, วันเดือนปี", "ราคาเปิด", "สูงสุด, ราคาสูงสุด", "ต่ำสุด, ราคาต่ำสุด", "ราคาปิด, ล่าสุด", "", "ปริมาณ"),
    "Chinese": (
        "日期, 交易日期",
        "开盘, 开盘价, 今开, 開盤, 開盤價, 開市",
        "最高, 最高价, 最高價, 高",
        "最低, 最低价, 最低價, 低",
        "收盘, 收盘价, 收盤, 收盤價, 收市, 最新价",
        "调整后收盘价, 經調整收市價, 還原收盤價",
        "成交量, 交易量, 成交股數",
        "股票代码, 证券代码, 代码, 股票代號, 證券代號",
        "时间, 時間",
    ),
    "Japanese": ("日付, 日付け", "始値", "高値", "安値", "終値", "調整後終値", "出来高", "銘柄コード"),
    "Korean": ("날짜, 일자", "시가, 오픈", "고가", "저가", "종가, 현재가", "수정종가", "거래량", "종목코드, 티커"),
}

LANGUAGES = {
    language: {name: words.split(", ") for name, words in zip(_MEANINGS, spellings, strict=False) if words}
    for language, spellings in _SPELLINGS.items()
}
"""By language and meaning."""
