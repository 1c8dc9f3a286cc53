import { decoderFor } from './code-pages.js';

// Each encoding gets a rough model of the language that is written in it, and the one under which the names are most
// likely wins. General detectors need sentences; names are often two or three characters long.

/** The chance of one non-ASCII character, given its bytes as a number and the character before it. */
type Model = (character: string, code: number, before: string) => number;

const COMMON_JAPANESE =
  '日本人大年一中国会出上生子分行時間事自者月新用見前後方学内合高手入部地業発場定作成書名表画像写真資料報告文字語説明図面設計仕様' +
  '議録請求見積注納品契約申込管理情売収支予算企案提確認最終版修正更変追加削除保存動音楽曲映無題東京都市区県社員務課第回号度次別' +
  '全体基礎実験結果試問解答研究開式形番組紙原稿素材背景色物語使読取扱記号項目個数量金額氏住所電話連絡先通知広示準備参考例集覧下小';
const COMMON_SIMPLIFIED =
  '的一是不了在人有我他这个们中来上大为和国地到以说时要就出会可也你对生能而子那得于着下自之年过发后作里用道行所然家种事成方多经' +
  '法学如都同现当没动面起看定天分还进好小部其些主样理心本前开但因只从想实日新建文件夹档图片照资料报告表格数据测试说明书目录项目' +
  '程序代码源设计模板工具安装使教视频音乐下载备份副版更简历合公司管系统业务产品服器网页站信息结果计划总通知名称单位第章节课题' +
  '答案考习材附申请记号月路径字体标题配置库包电脑手机户客内容首最终修改关技术软市场活区省北京海语英汉压缩解读';
const COMMON_TRADITIONAL =
  '的一是不了在人有我他這個們中來上大為和國地到以說時要就出會可也你對生能而子那得於著下自之年過發後作裡用道行所然家種事成方多經' +
  '法學如都同現當沒動面起看定天分還進好小部其些主樣理心本前開但因只從想實日新增建文件夾檔圖片照資料報告表格數據測試說明書目錄項' +
  '程式序代碼源設計範工具安裝使教影音樂下載備份副版更簡歷合公司管系統業務產品服器網頁站訊息結果畫總通知名稱單位第章節課題答案' +
  '考習材附申請記號月路徑字體標配置庫包電腦手機戶客內容首最終修改關技術軟市場活區臺台灣北語英漢壓縮解讀專議';
const COMMON_KOREAN =
  '이다의는에을하가고지기서한로사리은자대도를어인정수시일나아부전보적제상스그국장구으해주성원소들동과여있문것만라화내계공조위신연' +
  '비회개우경생학중관업발마무유용치면실세방요오선미분진간모드트물안명식통영터재러거데행결교단민저금및산체작년게니새폴더파료설서' +
  '글테프램그림첨양청목록본최종월참출력입복음악노래바탕편집획보안약견력표번호차강험제품객앨범사진압축샘플이름';

/**
 * A model for a two-byte encoding. The `common` characters are likeliest, then the codes in `standard`, then those in
 * `symbols`. A second byte below `lowestTrail` belongs to a rarely used extension.
 */
function doubleByte(
  common: string,
  standard: [from: number, to: number, count: number],
  symbols: [from: number, to: number],
  lowestTrail: number,
): Model {
  return (character, code) => {
    if (common.includes(character)) return 0.6 / common.length;
    if ((code & 0xff) < lowestTrail) return 1e-7;
    if (code >= standard[0] && code <= standard[1]) return 0.33 / standard[2];
    if (/[　、。「」【】《》（）・０-９！，－＿]/.test(character)) return 1e-3;
    if (code >= symbols[0] && code <= symbols[1]) return 2e-5;
    return /\p{Script=Han}/u.test(character) ? 3e-6 : 1e-7;
  };
}

const kanji: Model = doubleByte(COMMON_JAPANESE, [0x889f, 0x9872, 2965], [0x8140, 0x829a], 0x40);
const japanese: Model = (character, code, before) => {
  if (/[ぁ-んァ-ヶー]/.test(character)) return 0.5 / 150;
  // Half-width kana take one byte, so almost any Chinese or Korean name can be read as a run of them.
  if (code < 0x100) return /[ｦ-ﾟ]/.test(before) ? 6e-3 : 1e-4;
  return kanji(character, code, before) / 2;
};

const RUSSIAN_BY_FREQUENCY = 'оаеинтрслвкмдпуяыьгзбчйхжшюцщэфъёієї';
const cyrillic: Model = (character, _, before) => {
  const rank = RUSSIAN_BY_FREQUENCY.indexOf(character.toLowerCase());
  if (rank < 0) return character === '№' ? 2e-3 : 1e-6;
  const chance = 0.11 * 0.89 ** rank;
  if (!/\p{L}/u.test(before)) return /[ыьъ]/i.test(character) ? 1e-5 : chance / 2;
  if (isUpper(character)) return chance * (isUpper(before) ? 0.3 : 0.01);
  return chance;
};

const western: Model = (character, _, before) => {
  // Word processors put these into the titles that become file names. Only Windows-1252 has them.
  if (character === '’') return /[a-z]/i.test(before) ? 0.01 : 1e-4;
  if ('‘“„'.includes(character)) return /\p{L}/u.test(before) ? 1e-6 : 0.01;
  if ('–—”…€•™'.includes(character)) return before > '\x7f' ? 2e-5 : /[a-z]/i.test(before) ? 1e-3 : 0.01;
  const lower = character.toLowerCase();
  const common = 'éüöäèàáíóñçãêúßåøæ'.includes(lower);
  const chance = common ? 0.05 : /[à-öø-ÿœšž]/.test(lower) ? 8e-3 : '°ºª§£©®´½«»'.includes(lower) ? 1e-3 : 1e-6;
  const oddCase = isUpper(character) ? (/\p{Ll}/u.test(before) ? 0.01 : 0.3) : 1;
  // Accents come one at a time, between plain letters.
  return chance * oddCase * (before > '\x7f' ? 0.01 : 0.2);
};

function isUpper(character: string): boolean {
  return character !== character.toLowerCase();
}

/** An earlier candidate wins a tie. */
const CANDIDATES: Record<string, Model> = {
  cp437: western,
  cp850: western,
  'windows-1252': western,
  ibm866: cyrillic,
  shift_jis: japanese,
  gbk: doubleByte(COMMON_SIMPLIFIED, [0xb0a1, 0xd7f9, 3755], [0xa1a1, 0xa3fe], 0xa1),
  big5: doubleByte(COMMON_TRADITIONAL, [0xa440, 0xc67e, 5401], [0xa140, 0xa3bf], 0x40),
  'euc-kr': doubleByte(COMMON_KOREAN, [0xb0a1, 0xc8fe, 3 * 2350], [0xa1a1, 0xa3fe], 0xa1),
};

const ASCII_CHANCE = 1 / 30;
const MOST_SAMPLES = 300;

function logLikelihood(bytes: Buffer, text: string, model: Model): number {
  const singleByte = text.length === bytes.length;
  let total = 0;
  let at = 0;
  let before = '';
  for (const character of text) {
    const isAscii = character < '\x80';
    const width = isAscii || singleByte || (model === japanese && /[｡-ﾟ]/.test(character)) ? 1 : 2;
    const code = width === 1 ? (bytes[at] ?? 0) : ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
    total += Math.log(isAscii ? ASCII_CHANCE : model(character, code, before));
    // Other scripts seldom touch Latin letters without a space or sign between.
    const mixesScripts = isAscii ? /[a-z]/i.test(character) && before > '\x7f' : /[a-z]/i.test(before);
    if (mixesScripts && model !== western) total += Math.log(model === cyrillic ? 0.005 : 0.05);
    // Byte 0x94 is ” in Windows-1252 and ö in the DOS code pages. Before a letter, it is far more likely ö.
    if (before === '”' && /\p{L}/u.test(character)) total += Math.log(0.001);
    at += width;
    before = character;
  }
  return total;
}

/**
 * `names` hold one character for each byte. Windows tools write DOS code pages, and Unix tools the encoding of the locale.
 * A DOS code page stays possible for Unix, since some Windows tools claim to run there.
 */
export function guessEncoding(names: Iterable<string>, madeOnUnix: boolean): string {
  // A folder's name counts once, however many files are in it. No candidate uses the byte of `/` inside a character.
  const parts = new Set<string>();
  for (const name of names) {
    for (const part of name.split('/')) if (/[\x80-\xff]/.test(part)) parts.add(part.slice(0, 1024));
    if (parts.size >= MOST_SAMPLES) break;
  }
  const samples = [...parts].slice(0, MOST_SAMPLES).map((part) => Buffer.from(part, 'latin1'));

  let best = { label: 'cp437', score: -Infinity };
  for (const [label, model] of Object.entries(CANDIDATES)) {
    const decode = label === 'windows-1252' && !madeOnUnix ? undefined : decoderFor(label);
    if (!decode) continue;
    let score = madeOnUnix && /^(cp|ibm)/.test(label) ? Math.log(0.1) : 0;
    for (const bytes of samples) {
      const text = decode(bytes);
      // One undecodable name weighs heavily, but many good ones can still outvote it.
      score += text === undefined ? -12 * bytes.length - 20 : logLikelihood(bytes, text, model);
    }
    if (score > best.score) best = { label, score };
  }
  return best.label;
}
