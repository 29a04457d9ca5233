(** Ex86's axioms in terms of time: an execution is consistent when its accesses can be given times
    at which each read takes the newest write that it sees. *)

From TSO Require Export Ex86Checker Histories.

(** Settles a fact about kinds of operation by looking at every kind. *)
Ltac by_op_kind :=
  unfold reading, writing, completes_flushes in *;
  repeat match goal with
  | |- context [kind ?e] => destruct (kind e) as [| | | |[]| |]
  | H : context [kind ?e] |- _ => destruct (kind e) as [| | | |[]| |]
  end; try discriminate; intuition (discriminate || congruence).

Definition accessing e := reading e = true ∨ writing e = true.

Lemma writes_at_true a e : writes_at a e = true ↔ writing e = true ∧ target e = a.
Proof. unfold writes_at. now rewrite andb_true_iff, N.eqb_eq. Qed.

Lemma precedes_true e1 e2 : precedes e1 e2 = true ↔ po e1 e2.
Proof. unfold precedes. now rewrite andb_true_iff, N.eqb_eq, N.ltb_lt. Qed.

Lemma op_po_irreflexive e : ¬ po e e.
Proof. unfold po. lia. Qed.

Lemma op_po_transitive e1 e2 e3 : po e1 e2 → po e2 e3 → po e1 e3.
Proof. unfold po. lia. Qed.

Lemma op_po_decidable e1 e2 : decidable (po e1 e2).
Proof. unfold decidable, po. lia. Qed.

Lemma in_decidable (e : op) G : decidable (In e G).
Proof. unfold decidable. destruct (in_dec eq_dec e G); auto. Qed.

Lemma order_trichotomy {G} e1 e2 : in_program_order G →
  In e1 G → In e2 G → thread e1 = thread e2 → e1 = e2 ∨ po e1 e2 ∨ po e2 e1.
Proof.
  induction 1 as [|e G _ IH first]; [easy|]. rewrite Forall_forall in first.
  intros [<-|] [<-|]; auto.
Qed.

Lemma order_filter f G : in_program_order G → in_program_order (filter f G).
Proof.
  induction 1 as [|e G _ IH first]; simpl; [constructor|]. destruct (f e); trivial.
  constructor; trivial. eapply incl_Forall; [apply incl_filter | eassumption].
Qed.

Lemma order_split {older e newer} : in_program_order (older ++ e :: newer) →
  (∀ e', In e' older → thread e' = thread e → po e' e) ∧
  (∀ e', In e' newer → thread e = thread e' → po e e').
Proof.
  induction older as [|x older IH]; simpl; intros [sorted first]%StronglySorted_inv;
    rewrite Forall_forall in first; [easy|].
  destruct (IH sorted). split; trivial. intros e' [<-|]; auto with datatypes.
Qed.

Lemma order_once G : in_program_order G → NoDup G.
Proof.
  induction 1 as [|e G _ IH first]; constructor; trivial. rewrite Forall_forall in first.
  intros ?. now apply (op_po_irreflexive e), first.
Qed.

Lemma reading_class sys e : reading e = true → In (class_of sys e) load_classes.
Proof.
  unfold reading, class_of.
  destruct (kind e); try easy; destruct (type_of sys (target e)); simpl; auto.
Qed.

Lemma writing_class sys e : writing e = true → In (class_of sys e) store_classes.
Proof.
  unfold writing, class_of.
  destruct (kind e); try easy; destruct (type_of sys (target e)); simpl; auto 6.
Qed.

Lemma keeps_same_target sys e1 e2 : coherent_table (ordering sys) →
  accessing e1 → writing e2 = true → target e1 = target e2 → keeps sys e1 e2 = true.
Proof.
  intros [stores loads] access write%(writing_class sys) same.
  assert (ordering sys (class_of sys e1) (class_of sys e2) ≠ No)
    by (destruct access; auto using reading_class, writing_class).
  unfold keeps, on_line_of. rewrite same, !N.eqb_refl. now destruct (ordering sys _ _).
Qed.

Section Times.
  Variables (sys : system) (G : list op).

  Section Timed.
    Variable t : op → nat.

    Definition sees (r w : op) := write_to G (target r) w ∧ (t w < t r ∨ po w r).

    Definition newest_seen (r : op) (s : option op) :=
      match s with
      | Some w => sees r w ∧ ∀ w', sees r w' → t w' ≤ t w
      | None => ∀ w, ¬ sees r w
      end.

    Record coherent_times (X : execution) : Prop := {
      distinct_times : ∀ e1 e2, In e1 G → In e2 G → accessing e1 → accessing e2 →
        t e1 = t e2 → e1 = e2;
      same_target_times : ∀ e w, In e G → accessing e → write_to G (target e) w → po e w →
        t e < t w;
      co_by_time : ∀ w1 w2, co X w1 w2 ↔ rivals G w1 w2 ∧ t w1 < t w2;
      reads_newest : ∀ r, In r G → reading r = true → newest_seen r (source X r);
      reads_value : ∀ r, In r G → reading r = true →
        loaded r = value_from sys (target r) (source X r)
    }.

    Context {X : execution} (timed : coherent_times X).

    Lemma newest_unique r s s' : newest_seen r s → newest_seen r s' → s = s'.
    Proof.
      destruct s as [w|], s' as [w'|]; simpl; trivial; [|firstorder ..].
      intros [seen newest] [seen' newest']. specialize (newest _ seen').
      specialize (newest' _ seen).
      f_equal. unfold sees, write_to in *.
      apply (distinct_times X timed); unfold accessing; try tauto. lia.
    Qed.

    Lemma overwrites_by_time a s w : is_origin G a s →
      (overwrites G X a s w ↔ write_to G a w ∧ ∀ w', s = Some w' → t w' < t w).
    Proof.
      intros origin. unfold overwrites. destruct s as [w'|]; [|easy].
      specialize (origin w' eq_refl). rewrite (co_by_time X timed). split.
      - intros (? & _ & ?). split; trivial. now intros ? [= <-].
      - intros [write later]. unfold rivals. replace (target w) with a by now destruct write.
        auto.
    Qed.

    Lemma source_origin r : In r G → reading r = true → is_origin G (target r) (source X r).
    Proof.
      intros listed read w from. pose proof (reads_newest X timed r listed read) as newest.
      rewrite from in newest. apply newest.
    Qed.

    Lemma from_read_unseen r w : In r G → reading r = true →
      (from_read G X r w ↔ r ≠ w ∧ write_to G (target r) w ∧ t r < t w ∧
                            ∀ w', sees r w' → t w' < t w).
    Proof.
      intros listed read. unfold from_read. rewrite overwrites_by_time by now apply source_origin.
      pose proof (reads_newest X timed r listed read) as newest. split.
      - intros (_ & _ & other & write & later).
        assert (∀ w', sees r w' → t w' < t w) as unseen.
        { intros w' seen. destruct (source X r) as [s|]; [|now destruct (newest w')].
          apply newest in seen. specialize (later s eq_refl). lia. }
        do 2 (split; trivial). split; trivial.
        destruct (lt_eq_lt_dec (t r) (t w)) as [[|same]|]; trivial.
        + destruct other. apply (distinct_times X timed); unfold accessing, write_to in *; tauto.
        + enough (t w < t w) by lia. apply unseen. split; auto.
      - intros (? & ? & _ & unseen). do 4 (split; trivial). intros w' from.
        rewrite from in newest. apply unseen, newest.
    Qed.

    Hypothesis ordered : in_program_order G.

    Lemma communication_times e1 e2 : communicates G X e1 e2 →
      In e1 G ∧ In e2 G ∧ accessing e1 ∧ accessing e2 ∧
      (thread e1 = thread e2 → po e1 e2) ∧ (thread e1 ≠ thread e2 → t e1 < t e2).
    Proof.
      pose proof (order_trichotomy e1 e2 ordered) as cases.
      pose proof (same_target_times X timed e2 e1) as back. unfold accessing, write_to in *.
      intros [(listed & read & from)|[edge%(co_by_time X timed)|edge]].
      - pose proof (reads_newest X timed e2 listed read) as newest. rewrite from in newest.
        destruct newest as [[(? & ? & ?) seen] _]. repeat (split; [tauto|]). split.
        + intros same. destruct seen; trivial. destruct cases as [->|[|later]]; trivial; [lia|].
          enough (t e2 < t e1) by lia. tauto.
        + unfold po in seen. tauto.
      - destruct edge as [[(? & ? & ?) (? & ? & _)] ?]. repeat (split; [tauto|]). split; trivial.
        intros same. destruct cases as [->|[|later]]; trivial; [lia|].
        enough (t e2 < t e1) by lia. tauto.
      - pose proof edge as (listed & read & _).
        apply from_read_unseen in edge as (? & write & ? & unseen); trivial.
        pose proof write as (? & ? & _). repeat (split; [tauto|]). split; trivial.
        intros same. destruct cases as [|[|later]]; try easy.
        enough (t e2 < t e2) by lia. apply unseen. split; auto.
    Qed.

    Lemma consistent_by_times : acyclic (ob sys G X) → consistent sys G X.
    Proof.
      split; trivial.
      - auto using source_origin, (reads_value X timed).
      - now intros w1 w2 ?%(co_by_time X timed).
      - intros w1 w2 w3. rewrite !(co_by_time X timed). unfold rivals, write_to. intuition lia.
      - intros w1 w2 [(? & ? & ?) (? & ? & _)]. rewrite !(co_by_time X timed).
        destruct (lt_eq_lt_dec (t w1) (t w2)) as [[|]|]; unfold rivals, write_to; auto 10.
        left. apply (distinct_times X timed); unfold accessing; auto.
      - now intros e1 e2 (_ & _ & _ & _ & ? & _)%communication_times.
    Qed.

    Lemma ob_by_times : (∀ e1 e2, ppo sys G e1 e2 → t e1 < t e2) →
      ∀ e1 e2, ob sys G X e1 e2 → t e1 < t e2.
    Proof. intros kept e1 e2 [|[(_ & _ & _ & _ & _ & ?)%communication_times ?]]; auto. Qed.
  End Timed.

  Context {X : execution} (valid : consistent sys G X).
  Hypothesis coherent : coherent_table (ordering sys).

  Lemma communicates_listed e1 e2 : communicates G X e1 e2 → In e1 G ∧ In e2 G.
  Proof.
    intros [(listed & read & from)|[[[] []]%(co_on_rivals _ _ _ valid)|(? & _ & _ & [] & _)]];
      split; trivial. now apply (sources_match _ _ _ valid e2).
  Qed.

  Lemma ob_listed e1 e2 : ob sys G X e1 e2 → In e1 G ∧ In e2 G.
  Proof. intros [(? & ? & _)|[?%communicates_listed _]]; auto. Qed.

  Lemma write_to_decidable a w : decidable (write_to G a w).
  Proof. repeat apply dec_and; [apply in_decidable | apply eq_or_not ..]. Qed.

  Lemma co_decidable w1 w2 : decidable (co X w1 w2).
  Proof.
    assert (∀ w, ¬ co X w w) as strict.
    { intros w loop. apply (op_po_irreflexive w), (internal _ _ _ valid); trivial. right. auto. }
    pose proof (co_on_rivals _ _ _ valid w1 w2). pose proof (co_transitive _ _ _ valid w1 w2 w1).
    pose proof (strict w1). unfold decidable.
    assert (decidable (rivals G w1 w2)) as [[<-|]%(co_total _ _ _ valid)|]
      by (apply dec_and; apply write_to_decidable); tauto.
  Qed.

  Lemma overwrites_decidable a s w : decidable (overwrites G X a s w).
  Proof.
    apply dec_and; [apply write_to_decidable | destruct s; [apply co_decidable | now left]].
  Qed.

  Lemma ob_decidable e1 e2 : decidable (ob sys G X e1 e2).
  Proof.
    unfold ob, ppo, communicates, reads_from, from_read.
    repeat first [ simple apply dec_and | simple apply dec_or | simple apply dec_not
                 | simple apply in_decidable | simple apply op_po_decidable
                 | simple apply co_decidable | simple apply overwrites_decidable
                   | apply eq_or_not ].
  Qed.

  (** Any times that follow [ob] will do. *)
  Lemma times_of_consistent t :
    (∀ e1 e2, In e1 G → t e1 = t e2 → e1 = e2) → (∀ e1 e2, ob sys G X e1 e2 → t e1 < t e2) →
    coherent_times t X.
  Proof.
    intros distinct follows.
    assert (∀ e w, In e G → accessing e → write_to G (target e) w → po e w → t e < t w) as kept.
    { intros e w ? ? (? & ? & ?) ?. apply follows. left. repeat (split; [assumption|]).
      now apply keeps_same_target. }
    assert (∀ e1 e2, communicates G X e1 e2 → po e1 e2 ∨ thread e1 ≠ thread e2 ∧ t e1 < t e2)
      as com.
    { intros e1 e2 edge. destruct (N.eq_dec (thread e1) (thread e2)); [left | right].
      - now apply (internal _ _ _ valid).
      - split; trivial. apply follows. now right. }
    assert (∀ w1 w2, co X w1 w2 → t w1 < t w2) as co_time.
    { intros w1 w2 edge. destruct (com w1 w2) as [|[]]; [right; now left | | trivial].
      destruct (co_on_rivals _ _ _ valid _ _ edge) as [(? & ? & same) ?].
      apply kept; rewrite ?same; trivial. now right. }
    assert (∀ w1 w2, co X w1 w2 ↔ rivals G w1 w2 ∧ t w1 < t w2) as by_time.
    { split; [auto using (co_on_rivals _ _ _ valid)|].
      intros [[->|[|?%co_time]]%(co_total _ _ _ valid) ?]; trivial; lia. }
    split; auto; [|now apply (sources_match _ _ _ valid)]. intros r listed read.
    assert (∀ w, sees t r w → ¬ overwrites G X (target r) (source X r) w) as unseen.
    { intros w [write seen] over. destruct (com r w) as [later|[]].
      - do 2 right. do 3 (split; trivial). intros ->. unfold po in seen. lia.
      - pose proof (kept r w listed (or_introl read) write later). unfold po in *. lia.
      - unfold po in seen. lia. }
    destruct (sources_match _ _ _ valid r listed read) as [origin _].
    destruct (source X r) as [s|] eqn:from; simpl.
    - specialize (origin s eq_refl). split.
      + split; trivial. destruct (com s r); [now left | tauto ..].
      + intros w seen. apply Nat.nlt_ge. intros later. apply (unseen w seen).
        destruct seen as [write _]. split; trivial. apply by_time. split; trivial.
        unfold rivals. now replace (target w) with (target r) by now destruct write.
    - intros w seen. apply (unseen w seen). split; [apply seen | trivial].
  Qed.
End Times.
